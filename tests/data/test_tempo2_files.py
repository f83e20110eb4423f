"""The readers of par, tim and clock files, which need no PINT."""

import random

import numpy as np
import pytest
from data.toy import PAR, write_tim

from hpc_cgw.data.partim.clocks import ClockFiles
from hpc_cgw.data.partim.noise_lines import CarriedNoise
from hpc_cgw.data.partim.orbit import restate_orbit
from hpc_cgw.data.partim.par import read_par
from hpc_cgw.data.partim.readings import doubts, usual_reading
from hpc_cgw.data.partim.tim import read_tim
from hpc_cgw.errors import InputError

TOA = "a 1400 55000.5 1.0 pks"


def par_of(tmp_path, lines, warn=pytest.fail):
    (tmp_path / "a.par").write_text("PSRJ J0001+0001\nF0 100 1\n" + lines)
    return read_par(tmp_path / "a.par", warn)


@pytest.mark.parametrize(
    ("lines", "units"),
    [
        ("UNITS TCB", ["TCB"]),
        ("UNITS SI", ["TCB"]),
        ("EPHVER 5", ["TCB"]),
        ("EPHVER TEMPO2", ["TCB"]),
        ("EPHVER 5\nUNITS TDB", ["TDB"]),
        ("EPHVER 2\nUNITS TCB", ["TDB"]),
        ("TEMPO1", ["TDB"]),
        ("CLOCK TT(TAI)", ["TDB"]),
        ("", ["TCB", "TDB"]),
    ],
)
def test_time_scale_of_a_par_file(tmp_path, lines, units):
    par = par_of(tmp_path, lines)
    usual = usual_reading(par)
    assert [usual.units, *(doubt.other for doubt in doubts(par, usual, False, False))] == units


def test_repeated_parameters(tmp_path):
    warnings = []
    par = par_of(tmp_path, "F0 1D2\nE 0.1\nECC 0.2\nJUMP -f A 0 1\nJUMP -f B 1\nJUMP -f C", warnings.append)
    assert {key: (each.value, each.fitted) for key, each in par.parameters.items()} == {
        "F0": (100, True),
        "ECC": (0.2, False),
    }
    assert [(jump.value, jump.fitted) for jump in par.jumps] == [(0, True), (1, False), (0, True)]
    (warning,) = warnings
    assert "line 5: ECC is both 0.1 and 0.2" in warning


@pytest.mark.parametrize(
    "line",
    [
        *("DMMODEL DM 1", "DMOFF 55000 0 0", "SWM 1", "CM1 0 1", "TOFFSET 0 0 0 0 pks 1", "EXPEP_1 55000"),
        *("PB_2 10", "X2DOT 1e-20", "CLK_CORR_CHAIN a.clk", "GW_SINGLE 1e-8", "TNShapeletEvent 1 5 5 2 1"),
        *("JUMP 0.1 1", "JUMP MJD 55000", "JUMP -f A x", "RAJ 12h", "UNITS UTC", "EPHVER 4", "F0 0"),
    ],
)
def test_a_par_line_that_cannot_be_honoured(tmp_path, line):
    with pytest.raises(InputError, match=r"a\.par: line 3: "):
        usual_reading(par_of(tmp_path, line, [].append))


@pytest.mark.parametrize(
    "line",
    [
        *("a 1400 55000.5 1.0", "a 1400,0 55000,5 1,0 pks", "a 1400 5500.5 1 pks", "a 1400 55000.5 0 pks"),
        *(f"{TOA} -to soon", f"{TOA} -telx 1", f"{TOA} -addsat 1e99", "TIME", "EFAC x", "PHASE 0.5"),
        *("JUMP -f A 1", "INCLUDE missing.tim", "INCLUDE a.tim", "INCLUDE /", "FORMAT 2", "HEAD"),
    ],
)
def test_a_tim_line_that_cannot_be_honoured(tmp_path, line):
    with pytest.raises(InputError, match=r"a\.tim: line 3: "):
        read_tim(write_tim(tmp_path / "a.tim", [TOA, line]), pytest.fail)


@pytest.mark.parametrize(
    ("line", "count", "said"),
    [
        (" -padd 0.497259", 1, "neither a TOA nor a command"),
        (f"IPTA_{TOA}", 1, "starts with C or I"),
        (f" #{TOA}", 2, "indented #"),
        (f"{TOA} -projid -group G", 2, "takes the next flag"),
    ],
)
def test_what_tempo2_does_in_silence_is_said(tmp_path, line, count, said):
    warnings = []
    assert len(read_tim(write_tim(tmp_path / "a.tim", [TOA, line]), warnings.append)) == count
    (warning,) = warnings
    assert "a.tim: line 3: " in warning
    assert said in warning


def test_settings_stay_in_their_file_but_jumps_and_info_do_not(tmp_path):
    (tmp_path / "sub").mkdir()
    write_tim(tmp_path / "sub" / "b.tim", [TOA, "INCLUDE c.tim", "EQUAD 9", "INFO 4", "SKIP", TOA])
    write_tim(tmp_path / "sub" / "c.tim", [TOA, "JUMP", "FMAX 1"])
    lines = ["EFAC 2", "TIME 3", "JUMP", "include sub/b.tim", TOA, f" C {TOA}", f"c {TOA}", f"#{TOA}"]
    toas = read_tim(write_tim(tmp_path / "a.tim", lines), pytest.fail)
    assert [(t.error_us, t.shift, t.jump, t.flags) for t in toas.rows] == [
        (1, 0, 1, []),
        (1, 0, 1, []),
        (2, 3, 0, [("i", "4")]),
    ]


def test_info_with_a_name_and_lines_of_absurd_length(tmp_path):
    lines = ["\n" * 10**5, f"c {'1' * 10**5}x 1 1 1", "INFO ASP", TOA, "INFO -1", TOA]
    (tmp_path / "a.tim").write_text("\n".join(lines))
    assert read_tim(tmp_path / "a.tim", pytest.fail).flag("info") == ["ASP", ""]


def test_includes_that_multiply_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("hpc_cgw.data.partim.tim.MAX_INCLUDES", 100)
    for depth in range(20):
        write_tim(tmp_path / f"{depth}.tim", [f"INCLUDE {depth + 1}.tim"] * 9 * (depth < 19))
    with pytest.raises(InputError, match="include too much"):
        read_tim(tmp_path / "0.tim", pytest.fail)


def test_tempos_fixed_columns(tmp_path):
    lines = [
        f" {'parkes':24}{1400:9.3f}  55000.5000000000001{0.25:8.2f}{1.5:8.2f}{'7':>9}",
        f"3 {'':13}{430:9.3f}{'55001.25':>20}{2.5:9.2f}{'':15}{0.01:10.4f}",
        f"1937+21  55002.7500000000000{3.5:6.2f}{800:11.4f}{0:10.6f}  GB",
    ]
    (tmp_path / "a.tim").write_text("\n".join(lines))
    assert [toa[3:9] + toa[10:11] for toa in read_tim(tmp_path / "a.tim", pytest.fail).rows] == [
        ("7", 55000, 0.5000000000001, 1.5, 1400, [], 0.25),
        ("3", 55001, 0.25, 2.5, 430, [("dmo", "0.01")], 0),
        ("GB", 55002, 0.75, 3.5, 800, [], 0),
    ]


def test_clock_chains(tmp_path):
    pytest.importorskip("erfa")
    files = {
        "mine/a.clk": "# UTC(x) UTC(GPS)\n55000 1e-6\n55010 2e-6 a remark\n",
        "all/a.clk": "# UTC(X) UTC(GPS)\n55000 9e-6\n55020 9e-6\n",
        "all/b.clk": "# UTC UTC(GPS)\n# backwards\n50000 1e-7\n60000 1e-7\n",
        "all/c.clk": "# UTC(x) UTC 100\n50000 5e-6\n55030 5e-6\n",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    clocks = ClockFiles([tmp_path / "mine", tmp_path / "all"])
    for mjds in np.array([55005.0, 55015, 55025, 55035]), np.array([55035.0, 55025, 55015, 55005]):
        found = clocks.corrections("UTC(X)", "TT(TAI)", mjds)[np.argsort(mjds)]
        np.testing.assert_allclose(found, [1.4e-6, 8.9e-6, 5e-6, np.nan], atol=1e-13)
    (tmp_path / "all" / "d.clk").write_text("55000 0\n")
    with pytest.raises(InputError, match=r"d\.clk: line 1"):
        ClockFiles([tmp_path / "all"])


WORDS = """FORMAT 1 0 2 -1 INCLUDE a.tim b.tim . / SKIP NOSKIP END TIME PHASE JUMP EFAC EQUAD SIGMA ESET EMAX
FMIN INFO T2EFAC TNEQ ECORR RNAMP TNBandNoise TNGroupNoise C # I -f -to -padd -pn -dm - MJD TEL FREQ P0 P1 FB3
FB99 BINARY T2 ELL1 BTX SINI KIN KOM EPS1 TASC PB PBDOT H3 WAVE1 UNITS EPHVER TRACK NE_SW PSRJ 55000.5 1e308
1e999 -1e308 1e-320 nan inf 1D3 1_0 ٣ é 99999999999999999999 12:00:00 @ pks""".split()  # noqa: SIM905
ORBIT = "BINARY T2\nPB 1 1\nA1 1\nTASC 55000\nEPS1 0\nEPS2 0\nKIN 60\nKOM 9\nT2EFAC -f A 2\nJUMP -f A 0 1\n"


def mutated(text, rng):
    lines = [line.split(" ") for line in text.split("\n")]
    for _ in range(rng.randint(1, 4)):
        words, kind = rng.choice(lines), rng.randrange(4)
        place = rng.randint(0, len(words))
        if kind == 0:
            lines.insert(rng.randint(0, len(lines)), rng.choices(WORDS, k=rng.randint(1, 6)))
        else:
            words[place : place + (kind > 1)] = [rng.choice(WORDS)] * (kind < 3)
    return "\n".join(map(" ".join, lines))


@pytest.mark.filterwarnings("error")
def test_fuzzed_files_are_read_soundly_or_refused_by_name(tmp_path, seeds=range(600)):
    tim = f"FORMAT 1\nTIME 1\n{TOA} -f A -to 1\nJUMP\nINCLUDE b.tim\nEFAC 2\n{TOA} -pn 3 -f A\n"
    read = 0
    for seed in seeds:
        rng = random.Random(seed)
        texts = {"a.par": PAR + ORBIT, "a.tim": tim, "b.tim": f"FORMAT 1\n{TOA}\n"}
        victim = rng.choice(list(texts))
        for name, text in texts.items():
            (tmp_path / name).write_text(mutated(text, rng) if name == victim else text, "utf-8")
        try:
            par, toas = read_par(tmp_path / "a.par", [].append), read_tim(tmp_path / "a.tim", [].append)
            doubts(par, usual_reading(par), True, True)
            restate_orbit(par, dict(par.parameters))
            noise = CarriedNoise(par, toas, np.full(len(toas), "gbt"), toas.flag("f"), [].append)
        except InputError as error:
            assert str(error).startswith(str(tmp_path)), seed
            continue
        read += 1
        assert np.isfinite([*noise.keys.values(), *toas.numbers("error_us")]).all(), seed
        assert toas.numbers("error_us").min() > 0, seed
        assert 36000 < toas.mjds.min() <= toas.mjds.max() < 100001, seed
    assert 0.3 < read / len(seeds) < 0.9
