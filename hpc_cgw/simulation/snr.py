"""The optimal signal-to-noise ratio of a waveform in one pulsar."""

from collections.abc import Collection, Iterable

import numpy as np

from hpc_cgw.constants import Floats
from hpc_cgw.data.pulsar import Pulsar
from hpc_cgw.model.whitening import Whitener
from hpc_cgw.simulation.noise import RedProcess


class SnrMeter:
    """The norm under a pulsar's fixed noise and the given red processes.

    The paper's SNR has `timing_model=False`; the post-fit SNR marginalises the timing model.
    """

    def __init__(self, pulsar: Pulsar, red: Iterable[RedProcess], timing_model: bool) -> None:
        self._whiten = Whitener(pulsar, timing_model)
        basis = np.hstack([process.basis(pulsar.toas) for process in red])
        self._modes, self._singular, _ = np.linalg.svd(self._whiten(basis), full_matrices=False)

    def __call__(self, delays: Floats) -> float:
        """The SNR of `delays` (s) at the pulsar's TOAs."""
        white = self._whiten(delays)
        along = self._modes.T @ white
        across = white - self._modes @ along
        return float(np.sqrt(across @ across + np.sum(along**2 / (1 + self._singular**2))))


def both_snrs(pulsar: Pulsar, red: Collection[RedProcess], delays: Floats) -> list[float]:
    """The paper's SNR and the post-fit one, of `delays` (s) at the pulsar's TOAs."""
    return [SnrMeter(pulsar, red, timing_model)(delays) for timing_model in (False, True)]
