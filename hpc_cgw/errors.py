"""The three ways a run ends early, each with its own exit status."""


class InputError(ValueError):
    """The user's input is wrong (exit 2). The message names the file, the cause and the remedy."""


class NumericalError(ArithmeticError):
    """Two routes to one number disagree, so neither is reported (exit 1)."""


class Interrupted(Exception):
    """A signal stopped the run after its work was saved (exit 75)."""
