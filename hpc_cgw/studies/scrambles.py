"""Sky scrambles: the search, repeated on the data themselves with the pulsars at random positions.

Each pulsar keeps its residuals, and so any signal or glitch; only the pattern across the sky is lost.
Row r is scramble r.
"""

from typing import Any

import numpy as np

from hpc_cgw.constants import Floats
from hpc_cgw.errors import InputError
from hpc_cgw.model.spectra import hellings_downs
from hpc_cgw.model.waveforms import Waveform
from hpc_cgw.search.monitor import Monitor
from hpc_cgw.statistics.searcher import Searcher
from hpc_cgw.streams import stream
from hpc_cgw.studies import background

KIND = "scrambles"
FEWEST_PULSARS = 4
MOST_DRAWS = 10_000


def columns(statistics: tuple[str, ...], waveform: Waveform) -> np.dtype:
    """A background's, and the scramble's match with the true sky."""
    return background.columns(statistics, waveform, match=())


def match(first: Floats, second: Floats) -> float:
    """The cosine between two skies' Hellings-Downs correlations, over all pairs of pulsars.

    Those are the products of two pulsars' responses, averaged over sources. A sky that is only turned or
    mirrored, in which a source would be found again, has a match of 1.
    """
    pairs = np.triu_indices(len(first), 1)
    one, other = hellings_downs(first)[pairs], hellings_downs(second)[pairs]
    return float(one @ other / np.sqrt((one @ one) * (other @ other)))


def scramble(positions: Floats, max_match: float, generator: np.random.Generator) -> Floats:
    """Isotropic unit vectors whose match with `positions` is at most `max_match` in size."""
    if len(positions) < FEWEST_PULSARS:
        raise InputError(
            f'[background] kind = "scrambles" needs at least {FEWEST_PULSARS} pulsars, and there are '
            f'{len(positions)}; use kind = "noise"'
        )
    for _ in range(MOST_DRAWS):
        drawn = generator.standard_normal(positions.shape)
        drawn /= np.linalg.norm(drawn, axis=1, keepdims=True)
        if abs(match(positions, drawn)) <= max_match:
            return drawn
    raise InputError(f"[background] max_match = {max_match:g} rejects nearly every scramble; raise it")


def compute_row(searcher: Searcher, max_match: float, number: int, monitor: Monitor) -> dict[str, Any]:
    """Search the data under one scramble."""
    true = searcher.likelihood.array.catalog.positions
    positions = scramble(true, max_match, stream(searcher.likelihood.seed, number, 0, "sky scramble"))
    findings = searcher.moved(positions).findings(searcher.likelihood.observed, number, monitor)
    return background.peaks(findings) | {"match": match(true, positions)}
