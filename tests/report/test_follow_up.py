"""What the report shows of a candidate's follow-up, and the chains that other tools read."""

from pathlib import Path

import numpy as np
import pytest
from report.samples import EVIDENCE, chapter, edit_search, figure, table

from hpc_cgw import read_result
from hpc_cgw.data.feather import write_feather
from hpc_cgw.model.source import Source
from hpc_cgw.model.waveform import signal
from hpc_cgw.report.content import Chapter
from hpc_cgw.report.evidence.chains import chain
from hpc_cgw.report.folder import write_report


@pytest.fixture
def searched(made):
    record = read_result(path := made("search", *EVIDENCE))
    return path, record, record.result.statistics["evidence"]


def test_the_report_shows_the_stored_follow_up(searched):
    path, record, posterior = searched
    report, found = chapter(path), posterior.summary(record.result.names)
    rows = table(report, "rivals")
    assert rows[0]["explanation"] == "a source" and "beats the best rival" in report.verdict
    assert [row["ln B"] for row in rows[1:]] == sorted(found["rivals"].values(), reverse=True)
    (axes,) = figure(report, "dropout").axes
    assert [bar.get_height() for bar in axes.patches] == [
        found["dropout"][t.get_text()] for t in axes.get_xticklabels()
    ]
    assert len(figure(report, "signal").axes) == len(figure(report, "pulsar-posteriors").axes) == 5
    snrs = [found["pulsar_posteriors"][name]["snr"]["median"] for name in record.result.names]
    assert np.linalg.norm(snrs) == pytest.approx(np.linalg.norm(record.injection.snr_post_fit), rel=0.3)


@pytest.mark.parametrize("followed", [True, False])
def test_la_forge_and_arviz_read_the_chains(searched, followed):
    core, arviz = pytest.importorskip("la_forge.core"), pytest.importorskip("arviz")
    path = searched[0] if followed else edit_search(searched[0], "s.h5", fit={"follow_up": None})
    items = [item for item in chapter(path).items if item.name == "chain"]
    _, first, second = write_report([Chapter("s", "", "", items=items)], Path("out"), False, lambda *_: None)
    record = read_result(path)
    named = chain(record, posterior := record.result.statistics["evidence"])
    theirs, data = core.Core(corepath=str(first), burn=0), arviz.from_netcdf(second).posterior
    assert theirs.params == [*named] and set(data.data_vars) == set(named) and data.sizes["chain"] == 1
    for name, values in named.items():
        assert theirs.get_param(name).tolist() == data[name].values[0].tolist() == values.tolist()
    assert (f"{record.result.names[0]}_red_noise_gamma" in named) == followed
    wanted, values = posterior.weights @ posterior.parameters["log10_h"], named["cw_log10_h"]
    assert values.mean() == pytest.approx(wanted, abs=0.5 * values.std())


def test_enterprise_takes_a_sample_for_the_same_waveform(searched):
    blocks = pytest.importorskip("enterprise_extensions.deterministic")
    from arrays import simulated
    from enterprise.pulsar import FeatherPulsar

    _, record, posterior = searched
    pulsar, found, tref = simulated(pulsars=5, cadence_days=60)[0], posterior.follow_up, record.result.tref
    write_feather(pulsar, Path("p.feather"))
    theirs = blocks.cw_block_circ(psrTerm=True, tref=tref)(FeatherPulsar.read_feather("p.feather"))
    sample = {name: values[0] for name, values in chain(record, posterior).items()}
    assert set(theirs.param_names) <= set(sample)
    own = found.parameters(0)
    ours = signal(
        Source(*found.samples[0]),
        pulsar.toas - tref,
        pulsar.position,
        own["distance_kpc"][0],
        own["p_phase"][0],
    )
    # Their block leaves out the chirp within the span.
    assert np.abs(theirs.get_delay(sample) - ours).max() < 1e-2 * np.abs(ours).max()
