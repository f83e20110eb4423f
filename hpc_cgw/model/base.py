"""What a waveform is. Nothing outside a waveform's own files tests its name or counts its parameters."""

import collections
import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from hpc_cgw.constants import Floats
from hpc_cgw.model import source as binary
from hpc_cgw.model import waveform as circular
from hpc_cgw.model.blocks import BINARY, Block, Ends, Parameter
from hpc_cgw.model.source import SOURCE_SIZE, Source
from hpc_cgw.model.waveform import Complexes


class Waveform:
    """The defaults are those of a circular binary at leading order; a subclass overrides what differs.

    Times are seconds after `tref`. `source` is a `SOURCE`, and the last axis of an array of `sources` runs
    over its fields.
    """

    name: str  # in result files and JSON
    blocks: tuple[Block, ...] = BINARY  # which come first
    key = ""  # of [source] and [injection], that selects it; it is 0 for a source of `CIRCULAR`
    kind, plain_kind = "", "circular"  # its sources in a sentence, and those of `CIRCULAR` beside them
    END = "merges"  # what a source does when the waveform ceases to hold
    turn = math.pi / 2  # of psi, that leaves the waveform as it is if the phase gains twice as much
    offsets: tuple[float, ...] = (math.pi,)  # periods of a pulsar term's free angles, orbital phase first
    # Classes of higher layers, as "module:name": the fast form of `wave`, and what steers the sampler.
    templates = "hpc_cgw.likelihood.signals:WaveTemplates"
    guide = "hpc_cgw.search.sampler.circular:CircularGuide"

    # These follow from `blocks`.
    parameters: ClassVar[dict[str, Parameter]]
    further: ClassVar[tuple[str, ...]]  # the names after those of `Source`
    SOURCE: ClassVar[Any]  # the named tuple of its parameters
    PERIODS: ClassVar[dict[str, float]]  # of the angles, once they are `folded`
    _periods: ClassVar[binary.Periods]  # the same, by column

    def __init_subclass__(cls) -> None:
        cls.parameters = {one.name: one for block in cls.blocks for one in block.parameters}
        if (names := tuple(cls.parameters))[:SOURCE_SIZE] != Source._fields:
            raise TypeError(f"the blocks of {cls.__name__} must begin with BINARY")
        cls.further = names[SOURCE_SIZE:]
        cls.SOURCE = _source_type(cls) if cls.further else Source
        periods = {name: one.period for name, one in cls.parameters.items() if one.period}
        cls.PERIODS = periods | {"psi": cls.turn}
        cls._periods = {names.index(name): period for name, period in cls.PERIODS.items()}

    def selected(self, ranges: Mapping[str, Ends | None]) -> bool:
        """Whether these keys of [source] or [injection] ask for it."""
        return ranges.get(self.key) is not None

    def wave(self, sources: Floats, times: Floats, position: Floats, delays: Floats) -> Complexes:
        """(..., times): each source's wave in one pulsar as it was `delays` (s) earlier.

        The real part is a term of the residuals (s). At time zero its orbital phase is the source's own.
        """
        amplitudes = circular.pulsar_amplitudes(sources, position[None])[0]
        omega, lifetime = (part[..., None] for part in circular.evolution(sources))
        return amplitudes * circular.delayed_chirp(times, omega, lifetime, delays[..., None])

    def signal(
        self, source: Any, times: Floats, position: Floats, distance_kpc: float, p_phase: Any = None
    ) -> Floats:
        """One pulsar's residuals (s). `p_phase` holds its term's offsets (rad); None takes the distance's."""
        if p_phase is None:
            p_phase = self.physical_pulsar_phase(source, position, distance_kpc)
        term = self.wave(np.array(source), times, position, circular.delay(source, position, distance_kpc))
        return (np.exp(2j * p_phase) * term).real + self.earth_term(source, times, position)

    def earth_term(self, source: Any, times: Floats, position: Floats) -> Floats:
        """The same without the pulsar term."""
        return -self.wave(np.array(source), times, position, np.zeros(())).real

    def physical_pulsar_phase(self, source: Any, position: Floats, distance_kpc: float) -> float:
        """The offset of the orbital phase that a distance gives, in [0, pi)."""
        return circular.physical_pulsar_phase(source, position, distance_kpc)

    def shift_tref(self, source: Any, seconds: float) -> Any:
        """The same binary, described so much later."""
        return circular.shift_tref(source, seconds)

    def lifetime(self, sources: Floats) -> Floats:
        """Seconds from `tref` to the merger."""
        return circular.evolution(sources)[1]

    def lasts(self, sources: Floats, seconds: float) -> Any:
        """Whether it holds for so long, which no angle decides. It never outlasts `CIRCULAR`."""
        return self.lifetime(sources) > seconds

    def fastest(self, sources: Floats) -> tuple[Floats, Floats]:
        """The angular frequency (rad/s) and lifetime (s) of a chirp whose time samples suffice."""
        return circular.evolution(sources)

    def folded(self, sources: Floats) -> Floats:
        """The same waveforms, with the angles between zero and their periods."""
        return binary.folded(sources, self._periods)

    def fold(self, sources: Floats, centre: Floats) -> Floats:
        """The same waveforms, with the angles nearest `centre`'s."""
        return binary.fold(sources, centre, periods=self._periods)


class Circular(Waveform):
    """The paper's waveform, which a configuration has unless it selects another."""

    name = kind = "circular"
    templates = "hpc_cgw.likelihood.signals:CircularTemplates"
    signal = staticmethod(circular.signal)


def _source_type(kind: type[Waveform]) -> type:
    """A named tuple that offers all that `Source` does."""
    members: dict[str, Any] = {
        "__slots__": (),
        "__module__": kind.__module__,
        "__qualname__": f"{kind.__qualname__}.SOURCE",  # where pickle finds it
        "__doc__": "A `Source` and further parameters, at `tref`.",
        "time_to_merger": property(lambda one: float(kind().lifetime(np.array(one)))),
        "luminosity_distance_mpc": Source.luminosity_distance_mpc,
        "folded": lambda one: one._make(kind().folded(np.array(one)).tolist()),
    }
    name = f"{kind.__name__}Source"
    return type(name, (collections.namedtuple(name, kind.parameters),), members)
