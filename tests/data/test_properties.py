"""Seeded properties: what is written comes back, and damage never gives anything but an InputError."""

import bz2
import contextlib
import types
from dataclasses import replace

import numpy as np
import pytest
from data.samples import assert_same, load, pickled, raw_pulsar, save_feather
from hypothesis import given, settings
from hypothesis import strategies as st

from hpc_cgw.data.feather import write_feather
from hpc_cgw.data.load import adopt_pulsars
from hpc_cgw.data.pulsar import Backend, NoiseModel, Process
from hpc_cgw.errors import InputError
from hpc_cgw.model.whitening import Whitener

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=200)
ANYTHING = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.floats(-15, 5) | st.text(max_size=4),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=2), inner, max_size=2),
    max_leaves=4,
)
KEYS = ["efac", "A_efac", "A_log10_tnequad", "log10_equad", "C_log10_ecorr", "rn_gamma", "rn_log10_A"]
KEYS += ["dm_gp_gamma", "dm_gp_log10_A", "dm_gp_components", "dmexp_t0", "dmexp_log10_tau", "dmexp_log10_Amp"]


def assert_usable_or_refused(raw):
    with contextlib.suppress(InputError):
        (pulsar,) = adopt_pulsars([types.SimpleNamespace(**raw)])
        assert np.isfinite(Whitener(pulsar)(pulsar.residuals)).all()
        assert pulsar.distance_kpc[0] > 0


@seeded
@given(st.dictionaries(st.sampled_from(KEYS), ANYTHING, max_size=4))
def test_any_noise_values(values):
    assert_usable_or_refused(raw_pulsar(noise={"efac": 1} | values))


@seeded
@given(st.sampled_from([*raw_pulsar(), "custom_model", "hpc_cgw"]), ANYTHING)
def test_any_attribute(attribute, value):
    assert_usable_or_refused(raw_pulsar() | {attribute: value})


@pytest.mark.parametrize("seed", range(10))
def test_a_written_pulsar_comes_back_exactly(read, tmp_path, seed):
    draw = np.random.default_rng(seed).uniform
    noise = NoiseModel(
        backends=tuple(
            Backend(name, draw(0.5, 2), draw(0, 1e-6), draw(0, 1e-6) * (seed % 2)) for name in ("z", "")
        ),
        processes=(Process("scattering", draw(-16, -13), 1, 4, 4.4), Process("dm", -13, draw(0, 7), 9, 2)),
        red=(draw(-16, -13), draw(0, 7)) if seed % 3 else None,
        red_components=seed or None,
    )
    pulsar = replace(read(seed=seed), noise=noise)
    write_feather(pulsar, tmp_path / "out.feather")
    assert_same(*load(tmp_path / "out.feather"), pulsar)
    changed = load(tmp_path / "out.feather", equad="t2equad")[0].noise.backends[1]
    assert changed.equad == pytest.approx(noise.backends[0].equad * noise.backends[0].efac, rel=1e-12, abs=0)


@pytest.fixture(params=["feather", "pkl", "pkl.bz2"])
def stored(request, tmp_path):
    path = tmp_path / f"a.{request.param}"
    if request.param == "feather":
        return save_feather(path, raw_pulsar())
    path.write_bytes((bytes if request.param == "pkl" else bz2.compress)(pickled([raw_pulsar()])))
    return path


def test_truncation_anywhere_is_noticed(stored):
    content = stored.read_bytes()
    for length in np.linspace(0, len(content) - 1, 40).astype(int):
        stored.write_bytes(content[:length])
        with pytest.raises(InputError, match=f"{stored.name}.*truncated"):
            load(stored)


@pytest.mark.filterwarnings("ignore")
def test_a_changed_byte_never_gives_another_kind_of_error(stored):
    content, rng, refused = stored.read_bytes(), np.random.default_rng(0), 0
    for _ in range(300):
        damaged = bytearray(content)
        damaged[rng.integers(len(content))] = rng.integers(256)
        stored.write_bytes(damaged)
        try:
            load(stored)
        except InputError as error:
            assert stored.name in str(error)
            refused += 1
    assert refused > 30
