"""The spinning waveform on vectors of times; `model.spin` and `model.inspiral` are the plain version.

A *frame* is the real and imaginary parts of a `Rotation` from the sky's axes, and then the twist about L.
"""

import math

import numpy as np

from hpc_cgw.constants import Floats
from hpc_cgw.kernels.compiled import inlined, inner, kernel
from hpc_cgw.kernels.elementary import cos_sin
from hpc_cgw.kernels.lanes import (
    DOUBLES,
    Lanes,
    anywhere,
    gather,
    lane,
    largest,
    load,
    maximum,
    minimum,
    nearest,
    splat,
    sqrt,
    store,
    where,
)
from hpc_cgw.model.inspiral import AGE_STEP, FASTEST, GAUSS, MOST_STEPS

# Columns of a source at tref: the fields of `Inspiral`, its frame, and -2 i (h / omega) exp(i Phi) in s.
SPEED, OMEGA, TIMESCALE, SECOND, THIRD, FOURTH, ORBIT_TORQUE, OWN_TORQUE, ALONG, ACROSS, FRAME = range(11)
FRAME_SIZE = 5
REAL, IMAGINARY, COLUMNS = range(FRAME + FRAME_SIZE, FRAME + FRAME_SIZE + 3)
LANE = np.arange(DOUBLES, dtype=np.float64)


@inlined
def _spent(source: Floats, age: Lanes) -> Lanes:
    """The time before tref, in units of the timescale."""
    size = 1.0 + age
    second = 1.0 + 4 / 3 * source[SECOND]
    third = second + 1.6 * source[THIRD]
    lowest = (third + 2.0 * source[FOURTH]) * (1.0 + size) * (1.0 + size * size)
    return age * (lowest + (third + (second + (1.0 + size) * size) * size) * (size * size) * (size * size))


@inlined
def series(source: Floats, size: Lanes) -> Lanes:
    """P times size^4, where the size is one plus the age."""
    return ((size * size + source[SECOND]) * size + source[THIRD]) * size + source[FOURTH]


@inlined
def age_at(source: Floats, times: Lanes) -> Lanes:
    """`Inspiral.age`."""
    last = splat(source[SPEED] / FASTEST - 1.0)
    wanted = maximum(times * (-1.0 / source[TIMESCALE]), _spent(source, last))
    slowness = 1.0 + source[SECOND] + source[THIRD] + source[FOURTH]
    age = maximum(sqrt(sqrt(sqrt(maximum(1.0 + wanted * (1.0 / slowness), 0.0)))) - 1.0, last)
    for _ in range(40):
        size = 1.0 + age
        step = (_spent(source, age) - wanted) / (8.0 * size * size * size * series(source, size))
        age -= step
        if not anywhere(abs(step) > 1e-7):  # what is left is of the order of its square
            break
    return age


@inlined
def phase_at(source: Floats, age: Lanes) -> Lanes:
    """`Inspiral.phase`."""
    size = 1.0 + age
    second = 1.0 + 5 / 3 * source[SECOND]
    third = second + 2.5 * source[THIRD]
    sums = third + 5.0 * source[FOURTH] + (third + (second + (1.0 + size) * size) * size) * size
    return age * sums * (-1.6 * source[OMEGA] * source[TIMESCALE])


@inlined
def rates(source: Floats, age: Lanes) -> tuple[Lanes, Lanes]:
    """The x and z components of the turn (rad) for a unit of age."""
    size = 1.0 + age
    square = size * size
    rate = (source[OWN_TORQUE] - source[ORBIT_TORQUE] * size) * series(source, size) / (square * square)
    return rate * source[ACROSS], rate * (size + source[ALONG])


@inlined
def _step(source: Floats, start: Lanes, width: Lanes) -> tuple[Lanes, ...]:
    (x1, z1), (x2, z2) = rates(source, start + GAUSS * width), rates(source, start + (1 - GAUSS) * width)
    x, z = 0.5 * width * (x1 + x2), 0.5 * width * (z1 + z2)
    half = 0.5 * sqrt(x * x + z * z + 1e-60)
    (cosine, sine), inverse = cos_sin(half), 1.0 / half
    sinc = sine * inverse
    averaged = where(half > 1e-3, 3.0 * (sinc - cosine) * inverse * inverse, 1.0)
    drift = math.sqrt(3) / 24 * width * width * (z1 * x2 - x1 * z2) * averaged
    norm = 1.0 / sqrt(1.0 + drift * drift)
    return norm * cosine, 0.5 * norm * sinc * z, norm * drift, 0.5 * norm * sinc * x, z


@inlined
def _then(frame: tuple, step: tuple) -> tuple:
    (a1, a2, b1, b2, twist), (p1, p2, r1, r2, more) = frame, step
    return (
        a1 * p1 - a2 * p2 - b1 * r1 - b2 * r2,
        a1 * p2 + a2 * p1 - b1 * r2 + b2 * r1,
        b1 * p1 - b2 * p2 + a1 * r1 + a2 * r2,
        b1 * p2 + b2 * p1 + a1 * r2 - a2 * r1,
        twist + more,
    )


@inner
def march(source: Floats, age: float, width: float, count: int, frames: Floats, first: int, way: int) -> None:
    """From the frame at `age`, which is row `first` of `frames`, fill `count` rows further that `way`."""
    frame = frames[first, 0], frames[first, 1], frames[first, 2], frames[first, 3], frames[first, 4]
    for done in range(0, count, DOUBLES):
        p1, p2, r1, r2, more = _step(source, age + (load(LANE, 0) + float(done)) * width, splat(width))
        for k in range(min(DOUBLES, count - done)):
            frame = _then(frame, (lane(p1, k), lane(p2, k), lane(r1, k), lane(r2, k), lane(more, k)))
            for column in range(FRAME_SIZE):
                frames[first + way * (done + k + 1), column] = frame[column]


@inlined
def response(
    source: Floats, frames: Floats, rows: Lanes, start: Lanes, age: Lanes, f_plus: float, f_cross: float
) -> tuple[Lanes, Lanes, Lanes]:
    """(1 + age) (F a^4 + conj(F) b^4) and the twist, given the rows of flat `frames` at the ages `start`."""
    at = rows * float(FRAME_SIZE)
    a1, a2 = gather(frames, at), gather(frames, at + 1.0)
    b1, b2, twist = gather(frames, at + 2.0), gather(frames, at + 3.0), gather(frames, at + 4.0)
    a1, a2, b1, b2, twist = _then((a1, a2, b1, b2, twist), _step(source, start, age - start))
    a1, a2, b1, b2 = a1 * a1 - a2 * a2, 2.0 * a1 * a2, b1 * b1 - b2 * b2, 2.0 * b1 * b2
    a1, a2, b1, b2 = a1 * a1 - a2 * a2, 2.0 * a1 * a2, b1 * b1 - b2 * b2, 2.0 * b1 * b2
    real, imaginary = f_plus * (a1 + b1) - f_cross * (a2 - b2), f_plus * (a2 + b2) + f_cross * (a1 - b1)
    return (1.0 + age) * real, (1.0 + age) * imaginary, twist


@inlined
def _wave(source: Floats, frames: Floats, age: Lanes, f_plus: float, f_cross: float) -> tuple[Lanes, Lanes]:
    """Over the source's complex amplitude."""
    steps = minimum(maximum(nearest(abs(age) * (1 / AGE_STEP) - 0.5), 0.0), float(MOST_STEPS))
    steps = where(age > 0.0, steps, -1.0 * steps)
    rows = steps + float(MOST_STEPS)
    real, imaginary, twist = response(source, frames, rows, steps * AGE_STEP, age, f_plus, f_cross)
    cosine, sine = cos_sin(phase_at(source, age) - 2.0 * twist)
    return real * cosine - imaginary * sine, real * sine + imaginary * cosine


@kernel
def sample_signals(times: Floats, sources: Floats, pulsar: Floats, draws: Floats, out: Floats) -> None:
    """Residuals (s) of shape (sources, draws, times), for times in seconds after tref.

    One more vector of `times` holds mid-span. `pulsar` has, for each source, F+, Fx, the delay (s) of one
    kiloparsec, and 0 or 1 for the pulsar term. A draw is a distance (kpc) and that term's phase at mid-span.
    """
    count, frames = len(times) - DOUBLES, np.empty((2 * MOST_STEPS + 1, FRAME_SIZE))
    ages, earth, flat = np.empty((draws.shape[1] + 1, len(times))), np.empty(count), frames.ravel()
    for i in range(len(sources)):
        source, (f_plus, f_cross, lag, present) = sources[i], pulsar[i]
        later, earlier = splat(0.0), splat(0.0)
        for term in range(len(ages)):
            for k in range(0, len(times), DOUBLES):
                age = age_at(source, load(times, k) - (lag * draws[i, term - 1, 0] if term else 0.0))
                later, earlier = maximum(later, -1.0 * age), maximum(earlier, age)
                store(ages, (term, k), age)
        frames[MOST_STEPS] = source[FRAME:REAL]
        for way, reach in ((-1, largest(later)), (1, largest(earlier))):
            steps = int(min(reach / AGE_STEP + 1e-6, MOST_STEPS))
            march(source, 0.0, way * AGE_STEP, steps, frames, MOST_STEPS, way)
        for k in range(0, count, DOUBLES):
            real, imaginary = _wave(source, flat, load(ages, (0, k)), f_plus, f_cross)
            store(earth, k, real * source[REAL] - imaginary * source[IMAGINARY])
        size = present * math.hypot(source[REAL], source[IMAGINARY])
        for draw in range(draws.shape[1]):
            real, imaginary = _wave(source, flat, load(ages, (draw + 1, count)), f_plus, f_cross)
            angle = draws[i, draw, 1] - math.atan2(lane(imaginary, 0), lane(real, 0))
            cosine, sine = size * math.cos(angle), size * math.sin(angle)
            for k in range(0, count, DOUBLES):
                real, imaginary = _wave(source, flat, load(ages, (draw + 1, k)), f_plus, f_cross)
                store(out, (i, draw, k), real * cosine - imaginary * sine - load(earth, k))
