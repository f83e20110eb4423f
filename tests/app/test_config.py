import codecs
import math
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hpc_cgw.config.load import load_config, validate_config
from hpc_cgw.config.messages import section_keys
from hpc_cgw.constants import YEAR
from hpc_cgw.errors import InputError

CONFIGS = sorted((Path(__file__).parents[2] / "configs").glob("*.toml"))
CLEAN = '[data]\npulsars = "psrs"\nexclude = ["J1909-3744"]\n\n[source]\nlog10_fgw = [-9.0, -8.0]\n'
SIMULATED = '[simulation]\ndataset = "B"\n'


@pytest.fixture
def load(tmp_path):
    def load(content, *overrides):
        path = tmp_path / "run.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_config(path, overrides)

    return load


@pytest.mark.parametrize(
    "variant",
    [
        codecs.BOM_UTF8 + CLEAN.encode(),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.encode("utf-16"),
        codecs.BOM_UTF16_BE + CLEAN.replace("\n", "\r\n").encode("utf-16-be"),
        CLEAN.replace(".0", ""),
        CLEAN.replace("-", "\N{MINUS SIGN}"),
        CLEAN.replace(" = ", "\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}"),
    ],
    ids=["bom", "crlf", "utf16", "utf16be", "integers", "minus", "no-break space"],
)
def test_a_file_means_the_same_however_it_was_saved(load, variant):
    config = load(variant)
    assert config == load(CLEAN)
    assert config.data[0].exclude == ("J1909-3744",)
    assert config.source.log10_fgw == (-9.0, -8.0)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("[source]\nlog10_fgw = [-7, -9]", r"\[source\] log10_fgw: .*reversed; write \[-9, -7\]"),
        ("[source]\nlog10_fgw = [1e-9, 1e-7]", r"\[source\] log10_fgw: .*log10 of the frequency in Hz"),
        ("[injection]\nlog10_fgw = 1e-8", r"\[injection\] log10_fgw: .*log10 of the frequency in Hz"),
        ("[source]\ngwphi = 180", "not degrees"),
        ("[source]\nlog10_h = [nan, 1]", r"\[source\] log10_h: .*finite"),
        ("[source]\nlog10_fwg = -8", "did you mean 'log10_fgw'"),
        ("[noise]\nlog10_a = -14", "did you mean 'log10_A'"),
        ("[serch]\nseed = 1", r"did you mean \[search\]"),
        ("[search]\niterations = 5", r"belongs under \[swarm\]"),
        ("[search]\nxyzzy = 5", "its keys are method"),
        ('[search]\nmethod = "pso"', r"\[search\] method: 'pso' .*'scan' or 'swarm'"),
        ('[search]\nstatistics = "glrt"', "a list in square brackets"),
        ("[swarm]\nruns = 2.5", r"\[swarm\] runs: .*whole number"),
        ("[swarm]\nruns = true", r"\[swarm\] runs: .*give a number"),
        ("[background]\nrealizations = 0", "greater than or equal to 1"),
        ("[background]\nfaps = [6]", r"\[background\] faps: .*less than 1"),
        ('[background]\nnoise = "fitted"', 'give "fit", "matched", "posterior", "true" or a noise file'),
        ("[campaign]\nsnr = [10, 10]", "listed twice"),
        ("[injection]\nsnr = 10\nlog10_h = -14", "remove one"),
        ('[data]\npulsars = "x"', "both give the pulsars"),
        ("[[search]]\nseed = 1", "this is a section"),
        ("[search]\nmethod = scan", "not valid TOML.*line 4.*straight quotes"),
        ('[background]\nnoise = "C:\\Users\\me"', "forward slashes"),
        ("[simulation]", "each section and each key once"),
        ("[target]\nra = 10", "both ra and dec"),
        ('[target]\nra = "25:00:00"\ndec = 0', r"\[target\] ra"),
        ('[target]\nra = 1\ndec = "10:75:00"', "not an angle"),
        ("[target]\nfrequency_nhz = 1e-8", "in nHz"),
        ("[target]\nfrequency_nhz = 10\norbital_period_years = 6", "remove one"),
        ("[target]\nfrequency_nhz = 10\n[source]\nlog10_fgw = -8", r"conflicts with \[source\] log10_fgw"),
        ("[target]\ndistance_mpc = 80\n[source]\nlog10_h = -14", r"conflicts with \[source\] log10_h"),
    ],
)
def test_a_mistake_names_the_file_the_field_and_the_remedy(load, text, expected):
    with pytest.raises(InputError, match=rf"run\.toml.*{expected}") as caught:
        load(SIMULATED + text)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("", "gives no pulsars"),
        ("[data]", "pulsars: this key is required"),
        ("effort = 2", "outside any section"),
    ],
)
def test_the_pulsars_are_required(load, text, expected):
    with pytest.raises(InputError, match=expected):
        load(text)


def test_overrides(load):
    config = load(
        SIMULATED + "[injection]\nsnr = 5",
        "search.method=swarm",
        'search.statistics=["glrt", "fp"]',
        "source.log10_mc = [8, 9]",
        "injection.snr=",
        "injection.log10_h=\N{MINUS SIGN}14",
        "target.ra=12:00:00",
        "target.dec=-00:30:00",
        "background.noise=true",
    )
    assert (config.search.method, config.search.statistics) == ("swarm", ("glrt", "fp"))
    assert config.source.log10_mc == (8, 9)
    assert (config.injection.snr, config.injection.log10_h) == (None, (-14, -14))
    assert (config.target.ra, config.target.dec) == (180, -0.5)
    assert config.background.noise == "true"


def test_removing_a_key_that_is_not_there_keeps_its_default(load):
    assert load(SIMULATED + "[search]\neffort = 2", "search.seed=", "campaign.snr=").search.seed == 0


@pytest.mark.parametrize(
    ("override", "expected"),
    [
        ("seed=1", "section.key=VALUE"),
        ("search.seed", "section.key=VALUE"),
        ("search.sed=1", "with --set.*did you mean 'seed'"),
        ("search.sed=", "with --set.*did you mean 'seed'"),
        ("search.statistics=[glrt]", "protect quotes"),
        ("search.seed=1\nother=2", "with --set.*whole number"),
    ],
)
def test_bad_overrides(load, override, expected):
    with pytest.raises(InputError, match=expected):
        load(SIMULATED, override)


def test_paths_are_relative_to_the_file_or_for_overrides_to_here(load, tmp_path, monkeypatch):
    here = tmp_path / "here"
    (here / "2024").mkdir(parents=True)
    monkeypatch.chdir(here)
    assert load(CLEAN).data[0].pulsars == (str(tmp_path / "psrs"),)
    assert load(CLEAN, "data.pulsars=elsewhere").data[0].pulsars == (str(tmp_path / "elsewhere"),)
    assert load(CLEAN, "data.pulsars=2024").data[0].pulsars == (str(here / "2024"),)
    (tmp_path / "2024").mkdir()
    with pytest.raises(InputError, match="absolute path"):
        load(CLEAN, "data.pulsars=2024")


@pytest.mark.parametrize(
    ("ra", "dec"),
    [
        ('"02:30:36"', '"-30:15:36"'),
        ('"2h30m36s"', '"-30d15m36.0s"'),
        ('"02 30 36"', '"-30 15 36"'),
        (37.65, -30.26),
    ],
)
def test_a_target_becomes_source_ranges(load, ra, dec):
    target = f"[target]\nra = {ra}\ndec = {dec}\norbital_period_years = [1, 2]\ndistance_mpc = 100\n"
    source = load(SIMULATED + target + "[source]\nlog10_mc = 9").analysis.source
    assert source.gwphi == pytest.approx([math.radians(37.65)] * 2)
    assert source.cos_gwtheta == pytest.approx([math.cos(math.radians(120.26))] * 2)
    assert [10**end for end in source.log10_fgw] == pytest.approx([1 / YEAR, 2 / YEAR], abs=0, rel=1e-12)
    assert (source.log10_dist, source.log10_mc) == ((2, 2), (9, 9))


@pytest.mark.parametrize(
    ("text", "amplitude", "correlated"),
    [
        (CLEAN, (-18, -13), True),
        (CLEAN + "[noise]\ncommon_log10_A = -14.5", (-14.5, -14.5), True),
        (CLEAN + '[noise]\ncommon_correlations = "none"', (-18, -13), False),
        (CLEAN + '[noise]\ncommon_log10_A = "none"\nred_span = "pulsar"', None, False),
        (SIMULATED, None, False),
        (SIMULATED + "[noise]\ncommon_log10_A = -14.5", (-14.5, -14.5), False),
    ],
)
def test_only_real_data_have_a_background_by_default(load, text, amplitude, correlated):
    for config in (load(text), validate_config(load(text).resolved(), Path("/"), "resolved")):
        assert (config.noise.common_log10_A, config.noise.correlated) == (amplitude, correlated)


def test_a_setting_that_the_default_background_rules_out_says_how_to_keep_it(load):
    with pytest.raises(InputError, match=r'\[noise\].*by default.*common_log10_A = "none"'):
        load(CLEAN + '[noise]\nred_span = "pulsar"')


@pytest.mark.parametrize("path", CONFIGS, ids=lambda path: path.name)
def test_a_shipped_config_resolves_to_the_same_run(path):
    resolved = load_config(path).resolved()
    assert validate_config(resolved, Path("/"), "resolved").resolved() == resolved


_PLAIN = st.one_of(st.booleans(), st.integers(), st.floats(), st.text(max_size=8), st.dates())
_KEYS = [(section, key) for section, keys in section_keys().items() for key in keys]


@settings(max_examples=400, derandomize=True, deadline=None, database=None)
@given(st.sampled_from(_KEYS), st.one_of(_PLAIN, st.lists(_PLAIN, max_size=3), st.just({"a": 1})))
def test_any_value_is_accepted_or_refused_by_name(place, value):
    section, key = place
    try:
        config = validate_config({section: {key: value}}, Path("/"), "origin")
    except InputError as error:
        assert str(error).startswith(f"origin: [{section}]")
    else:
        assert config.resolved()[section if section != "target" else "source"]
