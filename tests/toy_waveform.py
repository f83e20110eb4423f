"""A whole waveform, as CONTRIBUTING.md describes one: a circular binary that swells or fades."""

from hpc_cgw.constants import YEAR
from hpc_cgw.model.base import Waveform
from hpc_cgw.model.blocks import BINARY, Block, Parameter
from hpc_cgw.model.source import SOURCE_SIZE

SWELL = Parameter("swell", "s", "the amplitude's relative rise in a decade", (-1.0, 3.0), None, None)


class Swelling(Waveform):
    name = kind = "swelling"
    blocks, key, plain_kind = (*BINARY, Block("envelope", (SWELL,))), "swell", "steady"

    def wave(self, sources, times, position, delays):
        envelope = 1 + sources[..., SOURCE_SIZE, None] * times / (10 * YEAR)
        return envelope * super().wave(sources, times, position, delays)
