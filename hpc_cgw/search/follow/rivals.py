"""What else beats noise as a source does. Each rival is weighed over the source's frequencies and strains.

Under Hellings-Downs correlations a rival is integrated on shifted data, as the source is, and draws of its
posterior are then reweighted (see `sampler.correlated`).
"""

import math
import weakref
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hpc_cgw.integrator.samples import Samples
from hpc_cgw.search.follow.own_tones import Singles, incoherent
from hpc_cgw.search.follow.scene import Scene, Weighed
from hpc_cgw.search.follow.shared_tones import clock, ephemeris
from hpc_cgw.search.sampler import bank_error
from hpc_cgw.search.sampler.correlated import Shifted
from hpc_cgw.search.sampler.noise_draws import Remainder
from hpc_cgw.search.sampler.prior import LAW
from hpc_cgw.search.sampler.sampling import Sampling

RIVALS = {  # as a sentence names them
    "tone": "a tone in one pulsar",
    "clock": "a clock error",
    "ephemeris": "an ephemeris error",
    "incoherent": "an incoherent signal",
}
DRAWS, EVEN, MOST_SHIFTS = 48, 0.4, 3  # that are reweighted; the effective share that needs no other shift


class Rival(NamedTuple):
    value: float  # ln of its evidence over that of noise
    error: float
    hertz: float  # where it peaks


class Rivals:
    """Those of one candidate, each weighed when it is first asked for. It is collective."""

    def __init__(self, sampling: Sampling) -> None:
        self._scene, self._found = Scene(sampling), dict[str, Rival]()
        self._null = self._beside = sampling.prepared.gains
        self._variance = self._null.variance if self._null else 0.0  # which also settles H0's draws
        self._scene.seed("tones", self._null)
        self.singles = Singles.of(self._scene)
        if (gains := self._scene.gains) and sampling.exact.prepared.gains is not self._null:
            assert sampling.exact.best is not None
            lefts, count = self._scene.first_lefts(), gains.implying
            remainders = [Remainder(np.tile(left[1], (count, 1, 1)), np.zeros((count, 1))) for left in lefts]
            self._beside = gains.under(remainders, np.tile(sampling.exact.best.point[LAW], (count, 1)))

    @classmethod
    def of(cls, sampling: Sampling) -> "Rivals":
        """Statistics that share a sampling share these."""
        if sampling not in _KNOWN:
            _KNOWN[sampling] = cls(sampling)
        return _KNOWN[sampling]

    def __getitem__(self, name: str) -> Rival:
        if name not in self._found:
            # One pulsar hardly moves the shift. The others take out of all pulsars much as the source does.
            if name == "tone":
                self._found[name] = self._weigh(name, self.singles.tone, self._null, 1)
            else:
                weigh = {"clock": clock, "ephemeris": ephemeris, "incoherent": incoherent}[name]
                self._found[name] = self._weigh(name, weigh, self._beside, MOST_SHIFTS)
        return self._found[name]

    def _banks(self, found: Weighed, count: int) -> float:
        """The variance that any banks of noise models add, judged by so many draws."""
        if not (data := self._scene.data).model.varies:
            return 0.0
        shares = bank_error.drawn_shares(data, *found.draw(count))
        return float(
            bank_error.variance(
                shares - bank_error.null_shares(self._null.data if self._null else data)
            ).sum()
        )

    def _weigh(
        self, name: str, weigh: Callable[[Scene], Weighed], gains: Shifted | None, shifts: int
    ) -> Rival:
        scene = self._scene
        scene.seed(name, gains)
        count = math.ceil(DRAWS * scene.size)
        while True:
            found, shifts = weigh(scene), shifts - 1
            if scene.gains is None:
                return Rival(found.value, math.sqrt(found.error**2 + self._banks(found, count)), found.hertz)
            remainders, laws = found.draw(count)
            logs = scene.gains.weigh(remainders, laws, scene.generator)[1] - scene.data.common.log_ratio(laws)
            factors = Samples(laws, logs, np.nan_to_num(logs, nan=-np.inf) - math.log(count))
            if factors.effective > EVEN * count or not shifts:
                variance = found.error**2 + max(1 / factors.effective - 1 / count, 0) + self._variance
                error = math.sqrt(variance + self._banks(found, count))
                return Rival(found.value + factors.log_total, error, found.hertz)
            scene.gains = scene.gains.under(*found.draw(scene.gains.implying))


_KNOWN: weakref.WeakKeyDictionary[Sampling, Rivals] = weakref.WeakKeyDictionary()
