"""Named parameters, in the blocks from which waveforms are put together."""

import math
from typing import NamedTuple

Ends = tuple[float, float]


class Parameter(NamedTuple):
    """One name serves the configuration, the samples and the result file."""

    name: str
    symbol: str  # in figures
    meaning: str  # what to give, in a message about a value beyond `limits`
    limits: Ends
    searched: Ends | None  # the default in [source]; None for a key whose presence selects a waveform
    injected: float | None  # and in [injection]
    period: float = 0.0  # of an angle, rad


class Block(NamedTuple):
    """Parameters that belong together."""

    name: str
    parameters: tuple[Parameter, ...]


def angle(name: str, symbol: str, injected: float, period: float = math.tau) -> Parameter:
    """An angle, which is searched over a whole turn by default."""
    limits = -math.tau - 1e-3, 2 * math.tau + 1e-3
    return Parameter(
        name, symbol, "an angle in radians, not degrees", limits, (0.0, math.tau), injected, period
    )


def cosine(name: str, symbol: str, of: str, injected: float) -> Parameter:
    """The cosine of a polar angle, which is uniform for isotropic directions."""
    return Parameter(name, symbol, f"the cosine of {of}", (-1.0, 1.0), (-1.0, 1.0), injected)


# The defaults are the paper's box and the paper's source.
SKY = Block("sky", (cosine("cos_gwtheta", "cos θ", "the colatitude", 0.12), angle("gwphi", "φ", 3.2)))
STRAIN = Block(
    "strain",
    (Parameter("log10_h", "log₁₀ h", "log10 of the strain, such as -14", (-25, -8), (-20.0, -10.0), None),),
)
ORIENTATION = Block(
    "orientation",
    (
        cosine("cos_inc", "cos \N{GREEK SMALL LETTER IOTA}", "the inclination", 0.3),
        angle("phase0", "Φ₀", 1.6),
        angle("psi", "ψ", 1.2, math.pi),
    ),
)
CHIRP = Block(
    "chirp",
    (
        Parameter(
            "log10_mc",
            "log₁₀ \N{SCRIPT CAPITAL M}",
            "log10 of the chirp mass in solar masses, such as 9",
            limits=(5.0, 12.0),
            searched=(8.0, 10.0),
            injected=9.2,
        ),
        Parameter(
            "log10_fgw",
            "log₁₀ f",
            "log10 of the frequency in Hz, such as -8 for 10 nHz",
            limits=(-10.0, -5.5),
            searched=(-9.0, -7.0),
            injected=-8.0,
        ),
    ),
)
BINARY = SKY, STRAIN, ORIENTATION, CHIRP  # every waveform begins with these
MASS_RATIO = Parameter("mass_ratio", "q", "the lighter mass over the heavier", (0.01, 1.0), (0.1, 1.0), 1.0)
