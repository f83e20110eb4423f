"""The eccentric waveform against a direct integration of the orbit, and against the circular one."""

import dense_orbit
import numpy as np
import pytest

from hpc_cgw.constants import YEAR
from hpc_cgw.model import eccentric, waveform
from hpc_cgw.model.source import Source
from hpc_cgw.model.waveforms import ECCENTRIC

TIMES = np.linspace(0, 12 * YEAR, 80)
LOW = [-1, 0, -15, -1, 0, 0, 7, -9, 0, 0.1, 0]
HIGH = [1, 6.28, -14, 1, 6.28, 6.28, 10, -7, 0.9, 1, 6.28]


def drawn(seed):
    """A source that outlives TIMES, and a pulsar's position."""
    generator = np.random.default_rng(seed)
    while not ECCENTRIC.lasts(values := generator.uniform(LOW, HIGH), TIMES[-1]):
        pass
    position = generator.standard_normal(3)
    return ECCENTRIC.SOURCE(*values), position / np.linalg.norm(position)


def assert_close(found, wanted, share):
    assert np.abs(found - wanted).max() < share * np.abs(wanted).max()


@pytest.mark.parametrize("seed", range(12))
def test_both_terms_agree_with_the_integrated_orbit(seed):
    source, position = drawn(seed)
    wanted = dense_orbit.residuals(source, TIMES, position, 1.3)
    assert_close(eccentric.signal(source, TIMES, position, 1.3), wanted, 1e-4)


def test_a_source_that_plunges_just_after_the_data_agrees_too():
    source, position = drawn(0)
    source = source._replace(log10_mc=9.7, log10_fgw=-7.45, eccentricity=0.6, mass_ratio=0.8)
    end = max(t for t in np.linspace(0, 100 * YEAR, 2000) if ECCENTRIC.lasts(np.array(source), t))
    times = np.linspace(0, end, 200)
    assert end > 0.8 * source.time_to_merger
    assert_close(
        eccentric.signal(source, times, position, 1.0),
        dense_orbit.residuals(source, times, position, 1.0),
        1e-4,
    )


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("p_phase", [None, 0.7])
def test_without_eccentricity_it_is_the_circular_waveform(seed, p_phase):
    source, position = drawn(seed)
    wanted = waveform.signal(Source(*source[:8]), TIMES, position, 0.9, p_phase)
    assert_close(
        eccentric.signal(source._replace(eccentricity=0.0), TIMES, position, 0.9, p_phase), wanted, 1e-7
    )


@pytest.mark.parametrize("seed", range(6))
def test_another_tref_or_folded_angles_give_the_same_signal(seed):
    source, position = drawn(seed)
    moved = eccentric.shift_tref(source, 4 * YEAR).folded()
    wanted = eccentric.signal(source, TIMES, position, 1.0)
    assert_close(eccentric.signal(moved, TIMES - 4 * YEAR, position, 1.0), wanted, 1e-5)


@pytest.mark.parametrize("e", [0.05, 0.3, 0.6, 0.9])
def test_the_harmonics_that_are_left_out_are_small(e):
    anomalies = np.arange(4096) * 2 * np.pi / 4096
    power = (
        np.abs(np.fft.fft(eccentric.quadrupole(eccentric.Orbit.of(8, -8, e, 1.0), anomalies, anomalies)[0]))
        ** 2
    )
    beyond = np.abs(np.fft.fftfreq(4096, 1 / 4096)) > np.ceil(eccentric.harmonics(e))
    assert np.sqrt(power[beyond].sum() / power.sum()) < 3e-3
