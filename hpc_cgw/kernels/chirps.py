"""Where sources lie in the template bank; `search.scan.grid.Chirps` names the results."""

import math

from hpc_cgw.constants import Floats
from hpc_cgw.kernels.compiled import inlined, kernel
from hpc_cgw.kernels.elementary import cos_sin, exp
from hpc_cgw.kernels.lanes import DOUBLES, Lanes, gather, load, maximum, minimum, nearest, store
from hpc_cgw.kernels.templates import chirp_phase
from hpc_cgw.model.waveform import time_to_merger

_LN10 = math.log(10)
_LIFETIME = float(time_to_merger(9.0, -8.0))


@inlined
def _between(table: Floats, below: Lanes, share: Lanes) -> Lanes:
    first = gather(table, below)
    return first + share * (gather(table, below + 1.0) - first)


@kernel
def describe(
    sources: Floats, to_middle: float, half_span: float, least: float, shapes: Floats, out: Floats
) -> None:
    """From rows of log10_mc and log10_fgw: sweep, bend (rad), excess, lifetime, and the advance's two parts.

    `shapes` is `bank.Shape` on an even grid of span shares from `least` to 1.
    """
    cells = shapes.shape[1] - 1
    for at in range(0, sources.shape[1], DOUBLES):
        mass, frequency = load(sources, (0, at)) - 9.0, load(sources, (1, at)) + 8.0
        omega = (math.tau * 1e-8) * exp(_LN10 * frequency)
        lifetime = _LIFETIME * exp((-_LN10 / 3) * (5.0 * mass + 8.0 * frequency))
        q, phase = chirp_phase(to_middle, omega, lifetime)
        scale, lifetime = omega / (q * q * q) * half_span, lifetime - to_middle
        place = minimum(maximum((half_span / lifetime - least) * (cells / (1 - least)), 0.0), cells)
        below = minimum(nearest(place - 0.5), cells - 1)
        slope = _between(shapes[1], below, place - below)
        cosine, sine = cos_sin(phase + scale * _between(shapes[0], below, place - below))
        bend = scale * _between(shapes[2], below, place - below)
        store(out, (0, at), (scale * slope, bend, 1.0 - 1.0 / slope, lifetime, q * cosine, q * sine))
