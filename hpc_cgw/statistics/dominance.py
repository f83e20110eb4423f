"""Whether a candidate rests on one pulsar, as unmodelled noise does and a source seldom does."""

from collections.abc import Sequence

import numpy as np

from hpc_cgw.constants import Floats

MOST_SHARE = 0.5


def dominant_pulsar(names: Sequence[str], terms: Floats | None) -> tuple[str, float] | None:
    """The pulsar that holds over half of a statistic's positive terms, and its share, if there is one."""
    if terms is None or len(names) < 2:
        return None
    if (positive := np.maximum(terms, 0)).max() <= MOST_SHARE * positive.sum():
        return None
    return names[int(positive.argmax())], float(positive.max() / positive.sum())


def dominance_warning(statistic: str, name: str, share: float) -> str:
    """The sentence for the user, with the remedy."""
    return (
        f"{statistic}: the candidate rests on one pulsar, {name}, which gives {share:.0%} of it; it may be "
        f'that pulsar\'s noise, so search again with exclude = ["{name}"] in [data], and see if it survives'
    )
