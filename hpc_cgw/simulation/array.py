"""Lay out an array after the recipe of fakepta (github.com/mfalxa/fakepta), with no noise drawn yet."""

import math
from collections import Counter
from collections.abc import Iterator

import numpy as np

from hpc_cgw.constants import DAY, REFERENCE_RADIO_MHZ, YEAR, Floats
from hpc_cgw.data.pulsar import Backend, NoiseModel, Process, Pulsar
from hpc_cgw.simulation.paper import RED_NOISE
from hpc_cgw.simulation.settings import FEWEST_EPOCHS, SimulationSettings
from hpc_cgw.streams import OBSERVED, stream

GOLDEN_RATIO = (1 + math.sqrt(5)) / 2
RADIO_SCATTER_MHZ = 10.0
EPOCH_LENGTH = 0.5  # s; within enterprise's window for ECORR


def quiet_pulsars(settings: SimulationSettings) -> Iterator[Pulsar]:
    """The array's pulsars, one at a time, with their true noise model and residuals of zero."""
    positions = sky_positions(settings)
    for index, name in enumerate(_names(positions)):
        yield _pulsar(settings, index, name, positions[index])


def sky_positions(settings: SimulationSettings) -> Floats:
    """Equatorial unit vectors, shape (pulsars, 3): a Fibonacci lattice, or isotropic draws."""
    if settings.sky == "lattice":
        middles = np.arange(settings.size) + 0.5
        z, phi = 1 - 2 * middles / settings.size, math.tau * middles / GOLDEN_RATIO
    else:
        z, phi = _stream(settings, 0, "sky").uniform((-1, 0), (1, math.tau), (settings.size, 2)).T
    radius = np.sqrt(1 - z**2)
    return np.column_stack([radius * np.cos(phi), radius * np.sin(phi), z])


def array_span(settings: SimulationSettings) -> float:
    """Seconds from the array's first TOA to its last."""
    ends = [_toas(settings, index)[[0, -1]] for index in range(settings.size)]
    return float(np.ptp(ends))


def _stream(settings: SimulationSettings, index: int, purpose: str) -> np.random.Generator:
    # One stream for each quantity, so that changing one setting leaves the other draws alone.
    return stream(settings.array_seed, OBSERVED, index, f"array {purpose}")


def _names(positions: Floats) -> Iterator[str]:
    """Names as in the paper: hours and minutes of right ascension, then declination in decimal degrees."""
    seen: Counter[str] = Counter()
    for x, y, z in positions:
        hours, minutes = divmod(int(math.atan2(y, x) % math.tau / math.tau * 1440) % 1440, 60)
        # The paper pads the decimals on the left, so that 39.3 degrees reads 3903.
        degrees, decimals = str(round(math.degrees(math.asin(abs(z))), 2)).split(".")
        name = f"J{hours:02d}{minutes:02d}{'-' if z < 0 else '+'}{degrees:0>2}{decimals:0>2}"
        yield name + (chr(ord("A") + seen[name]) if seen[name] else "")
        seen[name] += 1


def _toas(settings: SimulationSettings, index: int) -> Floats:
    luck = _stream(settings, index, "gaps").random(settings.epochs)
    kept = luck >= min(settings.gap_fraction, np.sort(luck)[-FEWEST_EPOCHS])
    epochs = (np.flatnonzero(kept) + 1) * settings.cadence_days * DAY
    count = len(settings.radio_mhz) * settings.toas_per_epoch
    return np.add.outer(epochs, np.arange(count) * EPOCH_LENGTH / count).ravel()


def _pulsar(settings: SimulationSettings, index: int, name: str, position: Floats) -> Pulsar:
    toas = _toas(settings, index)
    bands = np.arange(len(toas)) // settings.toas_per_epoch % len(settings.radio_mhz)
    scatter = _stream(settings, index, "radio").normal(0, RADIO_SCATTER_MHZ, len(toas))
    radio_mhz = np.array(settings.radio_mhz)[bands] + scatter
    low, high = settings.error_us
    error = 1e-6 * low * (high / low) ** _stream(settings, index, "error").random()
    distance = _stream(settings, index, "distance").uniform(*settings.distance_kpc)
    return Pulsar(
        name=name,
        toas=toas,
        residuals=np.zeros(len(toas)),
        errors=np.full(len(toas), error),
        radio_mhz=radio_mhz,
        backend_index=bands,
        design=_design(toas, radio_mhz),
        position=position,
        distance_kpc=(distance, distance * settings.distance_error),
        noise=_noise_model(settings, index),
        origin="[simulation]",
    )


def _design(toas: Floats, radio_mhz: Floats) -> Floats:
    """Spin-down and dispersion, each a quadratic in time, and the two annual terms of the position."""
    years = toas / YEAR
    quadratic = np.vander(years, 3, increasing=True)
    dispersion = quadratic * ((REFERENCE_RADIO_MHZ / radio_mhz) ** 2)[:, None]
    return np.column_stack([quadratic, dispersion, np.cos(math.tau * years), np.sin(math.tau * years)])


def _noise_model(settings: SimulationSettings, index: int) -> NoiseModel:
    def draw(key: str, band: float | str = "") -> float:
        return _stream(settings, index, f"{key}{band}").uniform(*getattr(settings, key))

    backends = tuple(
        Backend(
            name=f"band{band:g}",
            efac=draw("efac", band),
            equad=10 ** draw("log10_equad", band),
            ecorr=10 ** draw("log10_ecorr", band) if settings.log10_ecorr else 0.0,
        )
        for band in settings.radio_mhz
    )
    processes = []
    if settings.dm_log10_A:
        processes.append(Process("dm_gp", draw("dm_log10_A"), draw("dm_gamma"), settings.dm_components, 2.0))
    red = RED_NOISE[settings.dataset][index] if settings.dataset else (draw("red_log10_A"), draw("red_gamma"))
    return NoiseModel(backends, tuple(processes), red=red, red_components=settings.red_components)
