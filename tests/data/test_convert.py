"""The command as a whole: its inputs, failures, sources and ranks."""

import importlib.util
import json
import re
import urllib.error

import numpy as np
import pytest
from data.samples import assert_same, load, pickled, raw_pulsar
from data.toy import PAR, convert_toy, offline_options, run, toa_lines, write_pair
from parallel.launching import finish, mpi

from hpc_cgw.calibration import refit_noise
from hpc_cgw.cli import main
from hpc_cgw.data.convert import find_inputs
from hpc_cgw.data.feather import read_feather
from hpc_cgw.errors import InputError
from hpc_cgw.model.whitening import Whitener


def test_a_pickle_gives_the_same_pulsars_as_feather(tmp_path):
    keys = {"efac": 2, "log10_tnequad": -6, "log10_t2equad": -7, "dm_gp_log10_A": -13, "dm_gp_gamma": 2}
    raws = [raw_pulsar(f"J000{i}+0000", i, noise=keys, custom_model={"RN": 9, "DM": 7}) for i in range(3)]
    (tmp_path / "a.pkl").write_bytes(pickled(raws))
    output = tmp_path / "missing" / "folder"
    written, _ = run([tmp_path / "a.pkl"], output)
    assert written == sorted(output.iterdir())
    for converted, original in zip(load(output), load(tmp_path / "a.pkl"), strict=True):
        assert_same(converted, original)
    with pytest.raises(InputError, match="--overwrite"):
        run([tmp_path / "a.pkl"], output)
    assert run([tmp_path / "a.pkl"], output, overwrite=True)[0] == written


@pytest.mark.parametrize(
    ("second", "message"),
    [(raw_pulsar("../up"), "file's name"), (raw_pulsar(), "also in"), (raw_pulsar("J2", rows=2), "TOAs")],
)
def test_a_failure_leaves_no_partial_array(tmp_path, second, message):
    (tmp_path / "a.pkl").write_bytes(pickled([raw_pulsar(), second]))
    with pytest.raises(InputError, match=message):
        run([tmp_path / "a.pkl"], tmp_path / "out")
    assert not list((tmp_path / "out").iterdir())


@pytest.mark.parametrize(
    ("tims", "message"),
    [([], "has no tim file"), (["a_1", "a_2"], "could go with"), (["a_all"], r"pip install '\.\[pint\]'")],
)
def test_pairing_and_the_absence_of_pint(tmp_path, monkeypatch, tims, message):
    monkeypatch.setattr(importlib.util, "find_spec", lambda _: None)
    (tmp_path / "a.par").write_text(PAR)
    for tim in tims:
        (tmp_path / f"{tim}.tim").touch()
    with pytest.raises(InputError, match=message):
        run([tmp_path], tmp_path / "out")


@pytest.mark.parametrize(
    ("par", "tim"),
    [
        ("par/{}.par", "tim/{}.tim"),
        ("{}.par", "tim/{}_all.tim"),
        ("pars/{}_tdb.par", "{}.tim"),
        ("{}.par", "fake_{}_noise.tim"),
        ("par/dr2-{}.par", "tim/dr2-{}-sim.tim"),
        ("{0}/{0}.par", "{0}/toas.tim"),
    ],
)
@pytest.mark.parametrize("names", [("J0024-7204C", "J0024-7204D", "B1855+09"), ("JPSR1", "JPSR10")])
def test_the_layouts_of_releases(tmp_path, par, tim, names):
    pairs = {(tmp_path / par.format(name), tmp_path / tim.format(name)) for name in names}
    for file in (file for pair in pairs for file in pair):
        file.parent.mkdir(exist_ok=True)
        file.touch()
    said = []
    found, _ = find_inputs([tmp_path], said.append, said.append)
    assert (set(found), said) == (pairs, [])


def test_a_pulsars_folder_without_a_tim_file_is_named(tmp_path):
    write_pair(tmp_path / "J0001+1000")
    write_pair(tmp_path / "J0002+1000").rename(tmp_path / "J0002+1000" / "other.par")
    (tmp_path / "J0002+1000" / "toy.tim").unlink()
    failures = []
    assert len(find_inputs([tmp_path], failures.append, failures.append)[0]) == 1
    assert ["other.par: has no tim file" in failure for failure in failures] == [True]


@pytest.fixture
def offline(tmp_path_factory):
    return offline_options(tmp_path_factory.mktemp("clocks"))


@pytest.fixture
def release(tmp_path):
    """A folder a pulsar: two good pairs, two that fail the check, and one that fails only when timed."""
    pytest.importorskip("pint.toa")
    scattered = toa_lines(np.random.default_rng(0).uniform(0, 1, 100))
    pairs = [
        ("", None),
        ("", None),
        ("DMMODEL DM 1", None),
        ("", ["a 1400 55000.1 1 nowhere"]),
        ("", scattered),
    ]
    for index, (par, tim) in enumerate(pairs):
        write_pair(tmp_path / "release" / f"p{index}", f"{par}\nFOO 1", tim, name=f"J000{index}+1000")
    return tmp_path / "release"


def test_every_pair_is_checked_first_and_all_failures_are_listed(release, tmp_path):
    stages = []
    with pytest.raises(InputError, match=r"(?s)2 inputs.*p2.*line 11.*DMMODEL.*p3.*line 2.*--skip-failures"):
        run([release], tmp_path / "out", progress=lambda *step: stages.append(step))
    assert stages == [("checking", done, 5) for done in range(6)]
    assert not list((tmp_path / "out").iterdir())


def test_the_rest_go_on_alike_on_one_rank_and_on_three(release, tmp_path, capsys):
    arguments = ["convert", str(release), "--skip-failures", "--json", "--output"]
    assert main([*arguments, str(tmp_path / "one")]) == 0
    output = capsys.readouterr()
    one = json.loads(output.out)
    assert "converting: 0/3" in output.err
    assert [re.search(r"p\d", failure)[0] for failure in one["skipped"]] == ["p2", "p3", "p4"]
    assert "does not predict the pulses" in one["skipped"][2]
    three = json.loads(finish(mpi().start(3, "-m", "hpc_cgw", *arguments, str(tmp_path / "three"))).stdout)
    assert (three["skipped"], three["warnings"]) == (one["skipped"], one["warnings"])
    files = {name: sorted((tmp_path / name).iterdir()) for name in ("one", "three")}
    assert [file.stem for file in files["three"]] == ["J0000+1000", "J0001+1000"]
    assert [file.read_bytes() for file in files["three"]] == [file.read_bytes() for file in files["one"]]


@pytest.mark.parametrize(("given", "lacking"), [("clocks", "--ephemeris"), ("ephemeris", "--clocks")])
def test_a_failed_download_names_the_network(tmp_path, monkeypatch, offline, given, lacking):
    def unreachable(*_, **__):
        raise urllib.error.URLError("no route")

    monkeypatch.setattr("pint.solar_system_ephemerides.load_kernel", unreachable)
    monkeypatch.setattr("pint.observatory.topo_obs.TopoObs.clock_corrections", unreachable)
    with pytest.raises(InputError, match=f"toy.par: .* downloaded; without a network, give {lacking}"):
        convert_toy(tmp_path, tim=toa_lines(site="pks"), **{given: offline[given]})


@pytest.mark.parametrize("content", [None, b"", b"JPL Planetary Ephemeris DE440" * 99, "cut"])
def test_a_wrong_ephemeris_file(tmp_path, offline, content):
    if content == "cut":
        with open(offline["ephemeris"], "rb") as whole:
            content = whole.read(10**6)
    if content is not None:
        (tmp_path / "de.bsp").write_bytes(content)
    with pytest.raises(InputError, match=r"de\.bsp: cannot be read .*--ephemeris"):
        convert_toy(tmp_path, ephemeris=tmp_path / "de.bsp")


def test_a_lacking_clock_is_an_error_for_a_real_observatory(tmp_path, offline):
    (offline["clocks"][0] / "pks.clk").write_text("# UTC(pks) UTC\n50000 0\n56000.5 0\n")
    with pytest.raises(InputError, match=r"from UTC\(PKS\) to UTC for 49 TOAs, of MJD 56020.0 to 56980.0"):
        convert_toy(tmp_path, tim=toa_lines(site="pks"), **offline)
    with pytest.raises(InputError, match=r"from TAI to TT\(BIPM2019\) for 9 TOAs"):
        convert_toy(tmp_path, "CLK TT(BIPM2019)", toa_lines(site="pks")[:9], **offline)


def above_horizon(get):
    """At the challenge's site, which lies on the equator and the prime meridian."""
    sidereal = 2 * np.pi * (0.7790572732640 + 1.00273781191135448 * (get("toas") / 86400 - 51544.5))
    above = get("pos")[0] * np.cos(sidereal) + get("pos")[1] * np.sin(sidereal) > 0.1
    assert above.sum() > 60
    return above


@pytest.fixture
def challenge(test_data):
    return test_data / "mdc2_g1d3a"


def test_the_toa_that_spoils_j1640_is_left_out(challenge, offline, tmp_path):
    """TCB, BINARY T2 and NE_SW twice, as published."""
    _, warnings = run([challenge / "partim" / "J1640+2224.par"], tmp_path, **offline)
    assert len(warnings) == 3
    for said in (
        r"1 of 183 TOAs \(MJD 53344.*horizon",
        "DE440 stands in for .* DE436",
        "BIPM2015.*simulated",
    ):
        assert any(re.search(said, warning) for warning in warnings)
    (pulsar,) = load(tmp_path, noise=challenge / "group1_psr_noise.json")
    whitener = Whitener(pulsar)
    assert np.sum(whitener(pulsar.residuals) ** 2) / whitener.degrees_of_freedom < 1.4
    (unknown,) = load(tmp_path, fit_noise="white")
    assert refit_noise(unknown, ["white"]).noise.backends[0].efac < 1.4


@pytest.mark.parametrize("dropped", ["UNITS", "UNITS|EPHVER"])
def test_tcb_without_a_units_line_from_windows(challenge, offline, tmp_path, dropped):
    par, tim = ((challenge / "partim" / f"J0030+0451.{kind}").read_text() for kind in ("par", "tim"))
    (tmp_path / "a.par").write_text(re.sub(f"(?m)^({dropped}).*", "", par), "utf-8-sig", newline="\r\n")
    (tmp_path / "a.tim").write_text("FORMAT 1\nINCLUDE part.txt\n", "utf-16")
    (tmp_path / "part.txt").write_text(tim.replace("FORMAT 1", ""), newline="\r\n")
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    _, warnings = run([tmp_path], tmp_path / "out", **offline)
    assert len(warnings) == 2 + dropped.count("EPHVER")
    assert all(file.read_bytes() == content for file, content in before.items())
    (pulsar,) = load(tmp_path / "out", noise=challenge / "group1_psr_noise.json")
    (reference,) = load(challenge / "feather" / "J0030+0451.feather")
    # PINT's own reader made the reference, without the tropospheric delay of TOAs below the horizon.
    (toas,) = [read_feather(file).get for file in (tmp_path / "out").iterdir()]
    assert np.ptp((pulsar.residuals - reference.residuals)[above_horizon(toas)]) < 1e-8
    np.testing.assert_allclose(pulsar.position, reference.position, atol=1e-9)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (r"UNITS\s+TCB", "UNITS TDB", "does not predict the pulses"),
        (r"F0\s+\S+", "F0 fast", r"line \d+: .fast. is not a number"),
    ],
)
def test_a_wrong_timing_model_is_refused(challenge, offline, tmp_path, old, new, message):
    par = challenge / "partim" / "J0030+0451.par"
    (tmp_path / "a.par").write_text(re.sub(old, new, par.read_text()))
    with pytest.raises(InputError, match=message):
        run([tmp_path / "a.par", par.with_suffix(".tim")], tmp_path / "out", **offline)
