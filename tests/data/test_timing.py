import numpy as np
import pytest
from data.samples import COLUMNS, DAY, NAME, assert_same, load, raw_pulsar, save_feather

from hpc_cgw.data import limits
from hpc_cgw.data.feather import read_feather, write_record
from hpc_cgw.errors import InputError
from hpc_cgw.model.whitening import Whitener, epochs

ECORR = {"A_efac": 1, "B_efac": 1, "A_log10_ecorr": -6, "B_log10_ecorr": -6}


def chi_squared(pulsar):
    return np.sum(Whitener(pulsar)(pulsar.residuals) ** 2)


@pytest.mark.parametrize("seed", range(5))
def test_row_order_changes_nothing(read, seed):
    raw = raw_pulsar(seed=seed)
    raw["toas"][10:12] = raw["toas"][10]
    order = np.random.default_rng(seed).permutation(40)
    assert_same(read(raw | {key: raw[key][order] for key in (*COLUMNS, "Mmat")}), read(raw))


def test_two_backends_in_one_second_have_separate_epochs(read):
    raw = raw_pulsar(noise=ECORR)
    raw["toas"][:4] = raw["toas"][0] + [0.0, 0.1, 0.2, 0.3]
    labels, backends = epochs(read(raw))
    assert labels[:5].tolist() == [0, 1, 0, 1, -1]
    assert backends.tolist() == [0, 1]


def test_ecorr_does_nothing_to_epochs_of_one_toa(read):
    assert chi_squared(read(noise=ECORR)) == pytest.approx(chi_squared(read(noise={"efac": 1})))


@pytest.mark.parametrize("key", ["efac", "_efac"])
@pytest.mark.parametrize("flags", ["absent", "", None])
def test_toas_without_a_backend_take_keys_without_one(read, flags, key):
    raw = raw_pulsar(noise={key: 1.5}, backend_flags=[flags] * 40)
    if flags == "absent":
        del raw["backend_flags"]
    assert [(each.name, each.efac) for each in read(raw).noise.backends] == [("", 1.5)]


def test_keys_of_an_unnamed_backend_do_not_spread_to_named_ones(read):
    pulsar = read(backend_flags=["", "B"] * 20, noise={"efac": 2, "log10_ecorr": -6, "B_efac": 3})
    assert [(each.efac, each.ecorr) for each in pulsar.noise.backends] == [(2, 1e-6), (3, 0)]


def test_backends_come_from_flags_by_enterprises_rule(read):
    raw = raw_pulsar(noise={"efac": 1}, flags_group=["G", ""] * 20, flags_fe=["L"] * 40, flags_be=["X"] * 40)
    del raw["backend_flags"]
    pulsar = read(raw)
    assert [pulsar.noise.backends[index].name for index in pulsar.backend_index[:2]] == ["G", "L_X"]


def test_design_columns_are_ordered_by_number(read):
    design = np.random.default_rng(0).normal(size=(40, 12))
    np.testing.assert_array_equal(read(Mmat=design).design, design)


def test_empty_and_dependent_columns_change_nothing(read):
    design = raw_pulsar()["Mmat"]
    padded = np.hstack([design, np.zeros((40, 2)), np.tile(design * 1e9, 15)])  # more columns than TOAs
    assert chi_squared(read(Mmat=padded)) == pytest.approx(chi_squared(read()), rel=1e-9)


@pytest.mark.parametrize("value", [np.nan, np.inf])
@pytest.mark.parametrize("column", ["toas", "residuals", "toaerrs", "Mmat"])
def test_a_value_that_is_not_finite_is_located(read, column, value):
    raw = raw_pulsar()
    raw[column][7] = value
    with pytest.raises(InputError, match=rf"pulsar.feather: {NAME}: `{column}` is NaN .* row 7"):
        read(raw)


@pytest.mark.parametrize(
    ("column", "change", "message"),
    [
        ("toas", lambda x: x / DAY, "days"),
        ("toas", lambda x: x * 1e3, "seconds"),
        ("toaerrs", lambda x: x * 1e6, "`toaerrs` .* microseconds"),
        ("toaerrs", lambda x: x * 2e4, "`toaerrs` .* microseconds"),
        ("residuals", lambda x: x * 1e6, "`residuals` .* microseconds"),
        ("toaerrs", lambda x: x * (np.arange(40) != 3), "zero.* row 3"),
        ("toaerrs", lambda x: -x, "negative"),
        ("residuals", lambda x: [None, *x[1:]], "NaN"),
        ("residuals", lambda x: ["text"] * 40, "not real numbers"),
        ("freqs", lambda x: x * np.nan, "NaN"),
        ("pos", lambda x: 0 * x, "sky position"),
        ("pos", lambda x: None, "sky position"),
        ("name", lambda x: None, "name"),
    ],
)
def test_wrong_units_and_values_are_named(read, column, change, message):
    with pytest.raises(InputError, match=message):
        read(raw_pulsar() | {column: change(raw_pulsar()[column])})


@pytest.mark.parametrize("factor", [1e-3, 1e6, 0])
def test_radio_frequencies_matter_only_with_chromatic_noise(read, factor):
    freqs = raw_pulsar()["freqs"] * factor
    assert chi_squared(read(freqs=freqs)) == chi_squared(read())
    with pytest.raises(InputError, match="MHz"):
        read(freqs=freqs, noise={"efac": 1, "dm_gp_log10_A": -13, "dm_gp_gamma": 2})


@pytest.mark.parametrize("rows", [0, 1, 2, 3])
def test_too_few_toas_for_the_timing_model(read, rows):
    with pytest.raises(InputError, match=f"{rows} TOAs for . timing parameters.*exclude"):
        read(rows=rows)


def test_position_can_come_from_angles(read):
    np.testing.assert_allclose(read(pos=None, theta=np.pi / 2, phi=np.pi / 2).position, [0, 1, 0], atol=1e-15)


def test_a_repeated_toa_counts_once(read, tmp_path):
    noise = {"efac": 1, "x=0_log10_ecorr": -6}
    raw = raw_pulsar(noise=noise, flags_x=(np.arange(40) % 3).astype(str))
    rows = [7, 0, 7, *range(40)]
    once, pulsar = read(raw), read(raw | {key: raw[key][rows] for key in (*COLUMNS, "Mmat", "flags_x")})
    assert "counted once" in pulsar.notes[0]
    write_record(read_feather(tmp_path / "pulsar.feather"), tmp_path / "converted.feather", [].append)
    for each in (pulsar, *load(tmp_path / "converted.feather")):
        assert_same(each, once)
        np.testing.assert_array_equal(each.columns["ecorr_x=0"], np.arange(40) % 3 == 0)


def test_a_short_pulsar_in_a_long_array_keeps_its_own_span(tmp_path):
    save_feather(tmp_path / "a.feather", raw_pulsar("J0001+0001", 1, years=30))
    short = save_feather(tmp_path / "b.feather", raw_pulsar(years=3))
    assert_same(load(tmp_path)[1], load(short)[0])


def test_too_many_toas_or_columns_are_refused(read):
    with pytest.raises(InputError, match="5,001 design-matrix columns exceed the limit"):
        read(Mmat=np.zeros((40, limits.MAX_DESIGN_COLUMNS + 1)))
    zeros = np.zeros(limits.MAX_TOAS + 1, dtype=np.int8)
    with pytest.raises(InputError, match="TOAs exceed the limit"):
        read({"name": NAME, "toas": zeros, "Mmat": zeros[:, None]})
    with pytest.raises(InputError, match="entries exceed the limit"):
        limits.require_size("a", limits.MAX_TOAS, limits.MAX_DESIGN_COLUMNS)
