"""H0 of real data under the defaults: the modes of its red noise, and what realizations hold."""

from dataclasses import replace

import pytest
from arrays import simulated

from hpc_cgw.data.feather import write_feather

FP = {"search__statistics": ["fp"], "background__realizations": 2}


def test_a_pulsar_gets_the_modes_that_its_noise_needs(cli, tmp_path):
    array = {"pulsars": 3, "span_years": 5, "cadence_days": 10, "red_gamma": 1.5}
    pulsars = [
        simulated(**array, red_log10_A=-12.5, red_components=80)[0],
        simulated(**array, red_log10_A=-12.5, red_components=10)[1],
        simulated(**array, red_log10_A=-17, red_components=10)[2],
    ]
    (tmp_path / "pulsars").mkdir()
    for pulsar in pulsars:
        stated = replace(pulsar, noise=replace(pulsar.noise, red_components=10))
        write_feather(stated, tmp_path / "pulsars" / f"{pulsar.name}.feather")
    (tmp_path / "my.toml").write_text(
        '[data]\npulsars = "pulsars"\n[noise]\ncommon_log10_A = "none"\n'
        '[source]\nlog10_mc = 8\n[search]\nstatistics = ["fp"]\n'
    )

    def modes(**keys):
        found = cli.json("check", "my.toml", "--quick", **keys)["pulsars"]
        return [found[pulsar.name]["red_components"] for pulsar in pulsars]

    def search(**keys):
        found = cli.json("search", "my.toml", "--overwrite", **keys)
        return found["statistics"]["fp"]["value"], any("highest mode" in one for one in found["warnings"])

    assert modes() == [32, 10, 10]  # twice the 16 cycles of 100 nHz; the second one's noise ends
    assert modes(source__log10_fgw=[-9, -8]) == modes(noise__red_components=10) == [10] * 3
    (value, warned), (false, cautioned) = search(), search(noise__red_components=10)
    assert value < 12 and not warned  # half a chi-squared of 6 degrees, at 16 frequencies
    assert false > 25 and cautioned


def test_realizations_hold_the_background_of_the_data_and_say_so(cli, real):
    cli("simulate", "tiny.toml", "-o", "shared", injection__snr=0, simulation__gwb_log10_A=-14)
    keys = FP | {"data__pulsars": "shared", "noise__common_log10_A": None}
    level = cli.json("search", real, **keys)["null_common"]["log10_A"]
    assert level == pytest.approx(-14, abs=0.3)
    drawn = {"common_log10_A": level, "common_gamma": 13 / 3, "common_correlations": "hellings-downs"}
    assert cli.json("background", real, **keys)["drawn"] == pytest.approx(drawn)
    assert f"a Hellings-Downs background of log10_A {level:.2f}" in cli("background", real, **keys).out
    campaign = cli.json("campaign", real, **keys, campaign__snr=[0], campaign__realizations=1)
    assert campaign["drawn"] == pytest.approx(drawn)


def test_realizations_say_what_else_they_hold(cli):
    def text(**keys):
        return cli("background", "tiny.toml", "--overwrite", **FP, **keys).out

    assert "no common process" in text()
    both = text(simulation__common_log10_A=-14, simulation__gwb_log10_A=-15)
    assert "background of log10_A -15.00" in both and "uncorrelated common process of log10_A -14.00" in both
