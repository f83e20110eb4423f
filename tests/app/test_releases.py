"""Several [[data]] in one search, and the conventions of each."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import pytest
from arrays import simulated

import hpc_cgw
from hpc_cgw.data.feather import write_feather

REST = """
[noise]
common_log10_A = "none"
[source]
log10_fgw = [-8.1, -7.9]
log10_mc = 9
[search]
statistics = ["fp"]
[background]
realizations = 1
"""
OFFSET = 1.6375  # of TempoNest's DM amplitudes over enterprise's


def configure(*releases, rest=REST):
    lines = [
        line for one in releases for line in ("[[data]]", *(f"{k} = {json.dumps(v)}" for k, v in one.items()))
    ]
    Path("my.toml").write_text("\n".join(lines) + rest)
    return "my.toml"


def chi_squared(*releases):
    """Of each pulsar under H0."""
    result = hpc_cgw.run_search(configure(*releases)).result
    return dict(zip(result.names, result.null.chi_squared, strict=True))


@pytest.fixture
def folders(cli):
    """Two pulsars in each. The DM amplitudes that the files give are too `high`, too `low` or `right`."""
    pulsars = simulated(
        pulsars=6, cadence_days=60, radio_mhz=[700, 1400, 3000], dm_log10_A=-13, red_log10_A=-15
    )
    for index, pulsar in enumerate(pulsars):
        folder, shift = (("right", 0), ("high", OFFSET), ("low", -OFFSET))[index // 2]
        (dm,) = pulsar.noise.processes
        noise = replace(pulsar.noise, processes=(replace(dm, log10_A=dm.log10_A + shift),))
        Path(folder).mkdir(exist_ok=True)
        write_feather(replace(pulsar, noise=noise), Path(folder, f"{pulsar.name}.feather"))


@pytest.mark.parametrize("command", ["check", "search", "background", "limit"])
def test_every_command_stops_at_a_wrong_convention(cli, folders, command):
    refusal = cli.refusal(command, configure({"pulsars": "right"}, {"pulsars": "high"}))
    assert "my.toml: [[data]] number 2: the DM amplitudes" in refusal
    assert refusal.endswith('\n    dm_normalization = "temponest"\n') and not list(Path().glob("*.h5"))


@pytest.mark.parametrize("folder", ["high", "low"])
def test_the_line_that_is_asked_for_gives_the_true_noise(cli, folders, folder):
    line = cli.refusal("search", configure({"pulsars": folder})).splitlines()[-1]
    found = cli.json("check", configure({"pulsars": folder}, rest=f"\n{line}{REST}"), "--quick")
    assert [one["processes"][0]["log10_A"] for one in found["pulsars"].values()] == pytest.approx(
        [-13] * 2, abs=1e-3
    )
    assert found["warnings"] == []


def test_each_release_keeps_its_own_conventions_noise_and_fits(folders):
    name = sorted(Path("right").iterdir())[0].stem
    Path("noise.json").write_text(json.dumps({f"{name}_band700_efac": 1.1}))
    releases = (
        {"pulsars": "high", "dm_normalization": "temponest"},
        {"pulsars": "right", "noise": "noise.json"},
        {"pulsars": "low", "fit_noise": ["dm"]},
    )
    with pytest.warns(UserWarning, match="has no keys for the pulsar"):
        alone = {name: value for one in releases for name, value in chi_squared(one).items()}
        together = chi_squared(*releases)
    assert list(together) == list(alone) and together == pytest.approx(alone, rel=1e-4)


def test_pulsars_in_two_releases_are_all_named(cli, folders):
    shutil.copytree("right", "again")
    first, second = (path.stem for path in sorted(Path("right").iterdir()))
    refusal = cli.refusal("search", configure({"pulsars": "right"}, {"pulsars": "again"}))
    assert all(
        f"{one} in [[data]] number 1 is {one} in [[data]] number 2" in refusal for one in (first, second)
    )
    found = cli.json("search", "my.toml", data__1__exclude=[first], data__2__exclude=[second])
    assert list(found["null"]) == [second, first]
    assert [one["exclude"] for one in hpc_cgw.read_result("my.search.h5").metadata["config"]["data"]] == [
        [first],
        [second],
    ]


def test_mistakes_name_the_release(cli):
    config = configure({"pulsars": "a"}, {"pulsars": "b", "equat": "tnequad"})
    assert "[[data]] number 2 has no key 'equat'; did you mean 'equad'" in cli.refusal("check", config)
    for key in ("data__equad", "data__3__equad"):
        assert "data.N.equad, with N from 1 to 2" in cli.refusal("check", config, **{key: "tnequad"})


def test_python_takes_a_list_of_releases(folders):
    data = [{"pulsars": "right"}, {"pulsars": "high", "dm_normalization": "temponest"}]
    assert len(hpc_cgw.run_search(configure({"pulsars": "low"}), {"data": data}).result.names) == 4
    with pytest.raises(hpc_cgw.InputError, match="one release"):
        hpc_cgw.run_search([], {"data": data})


@pytest.mark.filterwarnings("ignore::UserWarning")  # of unknown distances
def test_epta_and_nanograv_fit_together_as_they_do_alone(cli, test_data):
    epta = {"pulsars": [str(test_data / "epta_dr2" / f"{name}*") for name in ("J1738", "J1751", "J1801")]}
    epta["noise_convention"] = "epta_dr2"
    nanograv = {
        "pulsars": [str(test_data / "nanograv15" / f"*{name}*") for name in ("J0605", "J1012", "J1751")]
    }
    nanograv["noise"] = str(test_data / "nanograv15" / "v1p1_all_dict.json")
    assert "J1751-2857 in [[data]] number 1 is" in cli.refusal("search", configure(epta, nanograv))
    nanograv["exclude"] = ["J1751-2857"]
    together = chi_squared(epta, nanograv)
    assert len(together) == 5 and together == pytest.approx(
        chi_squared(epta) | chi_squared(nanograv), rel=1e-4
    )
