"""Pairs give the residuals that tempo2 gives, and the faults met in public releases stay mended."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from data.samples import load
from data.toy import DAYS, SPIN, convert_toy, left_us, offline_options, toa_lines, write_pair, write_tim

from hpc_cgw.data.partim import Sources, check_pair, time_pair
from hpc_cgw.errors import InputError

pytest.importorskip("pint.toa")

# Residuals, less the first, that tempo2 (June 2023, with DE440) computed for made-up pairs.
TEMPO2 = json.loads(Path(__file__).with_name("tempo2_residuals.json").read_text())
INDEX = np.arange(100)
LATER = INDEX >= 50
RADIO = np.where(INDEX % 2, 1440, 800)
DM2_DELAY = 1e-4 * ((DAYS - 55000) / 365.25) ** 2 / (2.41e-4 * RADIO**2)
ORBIT = "BINARY DD\nPB 10 1\nA1 1e-9\nT0 55001.3\nOM 10\nECC 0.001\nSINI 0.9\n"


@pytest.mark.parametrize("name", TEMPO2["cases"])
def test_residuals_are_tempo2s(tmp_path, name):
    case = TEMPO2["cases"][name]
    for file, text in TEMPO2["clocks"].items():
        (tmp_path / file).write_text(text)
    (tmp_path / "a.par").write_text("\n".join(TEMPO2["par"] + case["par"]))
    edits = case.get("tim", {})
    write_tim(
        tmp_path / "a.tim", [edits.get(str(i), "{}").format(toa) for i, toa in enumerate(TEMPO2["tim"])]
    )
    sources, warn = Sources.open(**offline_options(tmp_path)), [].append
    get = time_pair(check_pair(tmp_path / "a.par", tmp_path / "a.tim", sources, warn), sources, warn).get
    tdb_per_tcb = 1 if name in ("tdb", "tempo1") else 1 - 1.550519768e-8  # some residuals are many seconds
    assert np.ptp(get("residuals") * 1e9 - np.array(case["residuals_ns"]) * tdb_per_tcb) < 6
    np.testing.assert_allclose(get("toaerrs") * 1e6, case.get("errors_us", 1), rtol=1e-6)


def _blocks():
    lines = toa_lines(3e-6 * (INDEX // 10 == 3) - 7e-6 * (INDEX >= 70))
    return [*lines[:30], "JUMP", *lines[30:40], "JUMP", *lines[40:70], "JUMP", *lines[70:], "JUMP"]


def _repeated_flag():
    first, second = INDEX >= 30, INDEX % 3 == 0
    flags = [
        f"-f A {'-j SECOND' * b} {'-j FIRST' * a}"
        for a, b in zip(first.tolist(), second.tolist(), strict=True)
    ]
    return toa_lines(2e-6 * first + 3e-6 * second, flags=flags)


FAULTS = {  # par lines, tim lines, and what must be said
    "repeated_flag": ("JUMP -j FIRST 0 1\nJUMP -j SECOND 0 1", _repeated_flag(), None),
    "jump_in_tim": ("", _blocks(), None),
    "tempos_jump_values": ("JUMP_0001 3e-6 1", _blocks(), "JUMP_0001 is ignored"),
    "addsat": ("", toa_lines(-1.0 * LATER, flags=np.where(LATER, "-addsat +1", "")), None),
    "dm_series_poly": ("DM2 1e-4\nEPHVER 5\nDM_SERIES POLY", toa_lines(DM2_DELAY, RADIO), "dispersed"),
    "dm_series_unstated": ("DM2 1e-4\nEPHVER 5", toa_lines(DM2_DELAY, RADIO), "read as DM_SERIES POLY"),
    "dm_series_unstated_new": ("DM2 1e-4", toa_lines(DM2_DELAY / 2, RADIO), "read as DM_SERIES TAYLOR"),
    "no_dispersion_at_barycentre": ("DM1 1e-3", toa_lines(0, RADIO), "free of dispersion"),
    "spin_without_fit_flags": ("F0 200.31250000001\nF1 1e-19", None, "the last is used"),
    "track_without_numbers": ("TRACK -2", toa_lines(), None),
    "flag_without_value": ("", toa_lines(flags=np.where(LATER, "-f A -late", "-f A")), None),
    "period_with_fb1": (
        "BINARY ELL1\nPB 0.15 1\nFB1 1e-20 1\nA1 1e-9\nTASC 55000\nEPS1 0\nEPS2 0",
        None,
        None,
    ),
    "negative_companion_mass": (ORBIT + "M2 -0.0001 1", None, None),
    "empty_selections": ("JUMP -f none 1e-3 1\nDMX_1 1 1\nDMXR1_1 40000\nDMXR2_1 40001", None, None),
    "fixed_dmx": ("DMX_1 1e-9\nDMXR1_1 55000\nDMXR2_1 55100", None, "DMX windows have no fit flag"),
    "fjump": ("FJUMP -f", toa_lines(1e-5 * (INDEX % 3), flags=[f"-f {i % 3}" for i in INDEX]), None),
    "fd_jump": ("FDJUMP2 -f A 1e-5 0", toa_lines(1e-5 * np.log(RADIO / 1e3) ** 2, RADIO), "SCALE LOG"),
    "dm_jump": ("FDJUMPDM -f A 1e-3 0", toa_lines(1e-3 / 2.41e-4 / RADIO**2, RADIO), None),
    "t2_without_shapiro": (
        "BINARY T2\nPB 1.37\nA1 1e-9\nTASC 55000\nEPS1 0\nEPS2 0\nH3 1e-6",
        None,
        "no Shapiro delay",
    ),
}


@pytest.mark.parametrize("name", FAULTS)
def test_nothing_is_left_of_a_toy_pulsar(tmp_path, name):
    par, tim, said = FAULTS[name]
    get, warnings = convert_toy(tmp_path, par, tim)
    assert len(get("toas")) == 100
    assert left_us(get) < 0.01
    assert any(said in warning for warning in warnings) if said else not warnings


@pytest.mark.parametrize("command", ["END", "TIME 0.00002"])
def test_a_command_holds_only_in_its_own_file(tmp_path, command):
    lines = toa_lines(-2e-5 * ~LATER * (command != "END"))
    early = [*lines[:50], "END", "obs 1400 55001.123 0.1 @"] if command == "END" else [command, *lines[:50]]
    write_tim(tmp_path / "early.inc", early)
    write_tim(tmp_path / "late.inc", lines[50:])
    get, _ = convert_toy(tmp_path, tim=["INCLUDE early.inc", "INCLUDE late.inc"])
    assert len(get("toas")) == 100
    assert left_us(get) < 0.01


def test_a_comment_needs_no_space(tmp_path):
    bad = INDEX // 10 == 5
    tim = ["C" * int(hidden) + line for hidden, line in zip(bad, toa_lines(3e-5 * bad), strict=True)]
    get, (warning,) = convert_toy(tmp_path, tim=tim)
    assert len(get("toas")) == 90
    assert left_us(get) < 0.01
    assert "toy.tim: line 52 and 9 more" in warning


def _at_geocentre(kernel, density, radio_mhz):
    """How late (s) in UTC the toy's daily pulses reach the Earth's centre, and its place from the Sun."""
    import erfa
    from jplephem.spk import SPK

    direction = erfa.s2c(math.pi, math.radians(3))
    delay = np.zeros(100)
    with SPK.open(str(kernel)) as spk:
        for _ in range(4):
            time = DAYS + 2400000.5, delay / 86400
            earth = (spk[0, 3].compute(*time) + spk[3, 399].compute(*time)).T / 299792.458
            solar = earth - spk[0, 10].compute(*time).T / 299792.458
            distance = np.linalg.norm(solar, axis=1)
            angle = np.arccos(solar @ direction / distance)
            column = density * 499.004784**2 * angle / (distance * np.sin(angle)) / 1.02927125e8  # pc cm^-3
            shapiro = -2 * 4.925490947e-6 * np.log(distance * (1 + np.cos(angle)))
            delay = -earth @ direction + shapiro + column / (2.41e-4 * radio_mhz**2)
    leap = erfa.dat(*erfa.jd2cal(*time))
    return delay - erfa.dtdb(*time, 0, 0, 0, 0) - 32.184 - leap, solar


@pytest.mark.parametrize(
    ("par", "density", "said"),
    [("EPHVER 5", 4, None), ("", 0, "NE_SW 0, as in PINT"), ("# PINT_version: 1.1", 0, None)],
)
def test_the_solar_wind_where_its_line_is_missing(tmp_path, par, density, said):
    offline = offline_options(tmp_path)
    late, from_sun = _at_geocentre(offline["ephemeris"], density, 800)
    model = f"{par}\nDECJ 03:00:00\nPLANET_SHAPIRO N"
    get, warnings = convert_toy(tmp_path, model, toa_lines(late, 800, "coe"), **offline)
    assert left_us(get) < 0.01
    assert [said in warning for warning in warnings if "NE_SW" in warning] == ([True] if said else [])
    np.testing.assert_allclose((get("planetssb")[:, 2] - get("sunssb"))[:, :3], from_sun, atol=1e-6)
    np.testing.assert_allclose(get("pos_t"), np.tile(get("pos"), (100, 1)), atol=1e-12)


@pytest.mark.parametrize("how", ["numbers", "gaps", "steps"])
def test_residuals_of_more_than_a_turn(tmp_path, how):
    late = {"numbers": 0.04 * INDEX, "gaps": 3e-4 * INDEX**2, "steps": 0 * INDEX}[how]
    flags = [f"-pn {round(20 * 86400 * SPIN) * i + 7}" for i in range(100)]
    tim = toa_lines(late / SPIN, flags=flags)
    par = {"numbers": "TRACK -2", "gaps": "TRACK 30", "steps": "PHASE -2 56500.5"}[how]
    if how == "steps":
        tim.insert(50, "PHASE +1")
        late = LATER - 2.0 * (DAYS > 56500)
    get, _ = convert_toy(tmp_path, par, tim)
    np.testing.assert_allclose(get("residuals") * SPIN, late - late.mean(), atol=1e-6)


def test_toas_later_than_the_earths_known_rotation(tmp_path):
    late = [f"obs 1400 {day + 20000} 1 axis" for day in DAYS[:9]]
    par, warnings = write_pair(tmp_path, f"F0 {1 / 86400} 1", late), []
    sources = Sources.open(**offline_options(tmp_path))
    time_pair(check_pair(par, par.with_suffix(".tim"), sources, [].append), sources, warnings.append)
    assert any("astropy-iers-data" in warning for warning in warnings)


def test_start_and_finish_select_only_with_their_flag(tmp_path):
    get, (warning,) = convert_toy(tmp_path, "START 55200 1\nFINISH 56000")
    assert len(get("toas")) == 90
    assert "line 11: START leaves out 10 of 100" in warning


def test_the_design_matrix_is_the_derivative_of_the_residuals(tmp_path):
    """For an eccentric orbit in ecliptic coordinates, whose columns are computed by a short cut."""
    values = {"ELONG": 285.3, "PMELAT": -20, "PB": 5.74, "A1": 3.4, "ECC": 0.02, "OM": 40, "M2": 0.3}
    steps = {"ELONG": 1e-5, "PMELAT": 10, "PB": 1e-8, "A1": 1e-4, "ECC": 1e-5, "OM": 1e-3, "M2": 1}
    rest = "UNITS TDB\nCLK UNCORR\nELAT -81.3\nBINARY DD\nT0 55500.1\nSINI 0.9\nDMXR1_1 55100\nDMXR2_1 55400"
    values["DMX_1"], steps["DMX_1"] = 0, 0.01
    write_tim(tmp_path / "a.tim", TEMPO2["tim"])
    sources, warn = Sources.open(**offline_options(tmp_path)), [].append

    def timed(changed):
        lines = [
            f"{key} {value + steps[key] * (key == changed)!r} {changed is None:d}"
            for key, value in values.items()
        ]
        (tmp_path / "a.par").write_text("\n".join([*TEMPO2["par"], rest, *lines]))
        return time_pair(check_pair(tmp_path / "a.par", tmp_path / "a.tim", sources, warn), sources, warn).get

    base = timed(None)
    for key, step in steps.items():
        column = base("Mmat")[:, base("fitpars").index(key)]
        change = (base("residuals") - timed(key)("residuals")) / step
        assert np.ptp(change - column) < 2e-3 * np.ptp(column), key


def test_flags_position_distance_and_wideband(tmp_path):
    flags = np.where(LATER, "-group G -group H -pp_dm 10 -pp_dme 1e-4", "-f A")
    par = "PX 2 0 0.1\nDMJUMP -f A 0.1 1\nDMEFAC -f A 2\nDMDATA 1"
    get, (warning,) = convert_toy(tmp_path, par, toa_lines(flags=flags)[::-1], name="B1157+10")
    assert "DM measurements are not used" in warning
    assert list(get("flags")["group"]) == [""] * 50 + ["H"] * 50
    assert list(get("backend_flags")) == ["A"] * 50 + ["H"] * 50
    (pulsar,) = load(tmp_path / "out", fit_noise="white")
    np.testing.assert_allclose(
        pulsar.position, [-np.cos(np.radians(10)), 0, np.sin(np.radians(10))], atol=1e-12
    )
    assert pulsar.distance_kpc == pytest.approx((0.5, 0.025))


def test_noise_lines_are_carried_over(tmp_path):
    par = """TNEF -f B 3
        TNEQ -f B -6
        T2EFAC -f A 2
        T2EQUAD -f A 0.5
        ECORR -f A 0.1
        ECORR -band low 1
        RNAMP 0.029
        RNIDX -3
        TNDMAmp -12
        TNDMGam 2
        TNDMC 40
        TNBandNoise 0 1000 -13 2 20
        TNSQ -f A -7"""
    flags = [f"-f {'ABC'[i % 3]} -band {'low' if i < 50 else 'high'}" for i in INDEX]
    get, (warning,) = convert_toy(tmp_path, par, ["GLOBAL_EFAC 1.5", *toa_lines(flags=flags)])
    assert "line 23: the noise lines TNSQ are not carried over" in warning
    assert np.all(get("toaerrs") == 1e-7)
    expected = {
        **{"A_efac": 3, "A_log10_tnequad": math.log10(1.5e-6), "B_efac": 4.5, "B_log10_tnequad": -6},
        **{"C_efac": 1.5, "A_log10_ecorr": -7, "band=low_log10_ecorr": -6},
        **{"red_noise_log10_A": -14, "red_noise_gamma": 3, "red_components": 100},
        **{"dm_gp_log10_A": -13.6375, "dm_gp_gamma": 2, "dm_gp_components": 40},
        **{f"band_noise_0_1000_{k}": v for k, v in {"log10_A": -13, "gamma": 2, "components": 20}.items()},
        "band_noise_0_1000_span": 1980,
    }
    assert get("noisedict") == pytest.approx({f"J1200+1000_{k}": v for k, v in expected.items()}, abs=1e-3)
    (pulsar,) = load(tmp_path / "out")
    assert [backend.efac for backend in pulsar.noise.backends] == [3, 4.5, 1.5]
    assert not [note for note in pulsar.notes if "ignored" in note and "TNSQ" not in note]
    get, (warning,) = convert_toy(tmp_path, "T2EFAC -band low 2", toa_lines(flags=flags))
    assert "whole backends" in warning
    assert not get("noisedict")


@pytest.mark.parametrize(
    ("par", "keys"),
    [
        ("T2EQUAD -f A -7", {"A_efac": 1, "A_log10_t2equad": -7}),
        ("TNECORR -f A -6.5", {"A_log10_ecorr": -6.5}),
        ("ECORR -f A 6\nECORR -f A 8", {"A_log10_ecorr": -5}),
        ("RNAMP 0.029\nTNRedC 40", {"red_noise_log10_A": -14, "red_components": 40}),
        ("TNDMAmp 0\nTNDMGam 0\nTNRedAmp 0\nTNRedGam 3", {}),
    ],
)
def test_noise_lines_as_releases_write_them(tmp_path, par, keys):
    get, warnings = convert_toy(tmp_path, par)
    assert get("noisedict") == pytest.approx({f"J1200+1000_{k}": v for k, v in keys.items()}, abs=1e-3)
    assert ["line 11: a negative" in warning for warning in warnings] == [True] * (" A -" in par)


@pytest.mark.parametrize(
    ("par", "message"),
    [
        ("T2EQUAD -f A -0.3", "line 11: T2EQUAD is in microseconds"),
        ("ECORR -f A -7\n# PINT_version: 1.1", "line 11: ECORR .* write 7 if .* or 0.1 if"),
        ("PMRAA 3 1", "line 11: PMRAA is unknown"),
        ("PX two", "line 11: 'two' is not a number"),
        ("A1 3", "line 11: A1 needs a BINARY"),
        ("BINARY MSS", "line 11: BINARY MSS is not supported"),
        (ORBIT + "H4 1e-7", "line 18: H4 is not supported in an orbit of type DD"),
        ("DMX_0001 0.1", "line 11: DMX_0001 needs both"),
        ("JUMP TEL nowhere 0 1", "line 11: the observatory"),
        ("CLK GPS", "line 11: 'GPS' is not a time scale"),
        pytest.param("JUMP -f A 0 1\n" * 5001, "columns exceed the limit", id="too many jumps"),
        ("PMELONG 3", "in the same coordinates"),
        ("T2EFAC -f A -1", "line 11: T2EFAC must be positive"),
    ],
)
def test_a_model_that_cannot_be_honoured(tmp_path, par, message):
    with pytest.raises(InputError, match=f"toy.par: .*{message}"):
        convert_toy(tmp_path, par)
