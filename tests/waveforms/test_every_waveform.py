"""What `Waveform` promises, for each one in the table and for a toy that takes all the defaults."""

import pickle

import numpy as np
import pytest
from arrays import searcher_for, simulated
from dense_evidence import DenseArray
from pydantic import ValidationError
from toy_waveform import Swelling

from hpc_cgw.constants import YEAR
from hpc_cgw.errors import InputError
from hpc_cgw.likelihood.common_prior import CommonPrior
from hpc_cgw.likelihood.ratio import Likelihood
from hpc_cgw.likelihood.signals import templates_of
from hpc_cgw.model.source import LOG_F, LOG_MC
from hpc_cgw.model.waveforms import CIRCULAR, WAVEFORMS, read_source, source_arrays, waveform_of
from hpc_cgw.search.sampler.prior import Prior
from hpc_cgw.search.settings import SourceRanges

KEYS = {
    "circular": {},
    "eccentric": {"eccentricity": [0, 0.6]},
    "spinning": {"spin": [0, 1], "mass_ratio": [0.01, 1]},
    "swelling": {"swell": [-1, 3]},
}
ARRAY = {"pulsars": 2, "cadence_days": 30, "red_components": 4, "sky": "random"}
POSITION = np.array([0.6, 0.0, 0.8])
TOY = Swelling()


@pytest.fixture(autouse=True)
def _entered(monkeypatch):
    monkeypatch.setitem(WAVEFORMS, TOY.name, TOY)


@pytest.fixture(params=[*WAVEFORMS, TOY.name])
def waveform(request):
    return WAVEFORMS[request.param]


def posed(waveform, pulsars=None, noise=None, **ranges):
    noise = {"red_components": 4} | (noise or {})
    searcher = searcher_for(pulsars or simulated(**ARRAY), source=KEYS[waveform.name] | ranges, noise=noise)
    return searcher, Prior(searcher.problem, CommonPrior(None, lambda _: 0.0, 1.0))


def drawn(prior, count):
    return prior.sources(prior.draw(count, np.array([prior.low[LOG_F], prior.top]), np.random.default_rng(1)))


def test_its_name_goes_from_the_configuration_to_the_file(waveform):
    ranges = SourceRanges(**KEYS[waveform.name])
    assert ranges.waveform is waveform is SourceRanges(**ranges.model_dump(mode="json")).waveform
    assert ranges.circular().waveform is CIRCULAR
    source = waveform.SOURCE(*ranges.bounds(waveform.SOURCE._fields).mean(axis=0).tolist())
    stored = {name: np.asarray(value) for name, value in source_arrays(source).items()}
    for copy in (read_source(stored), pickle.loads(pickle.dumps(source))):
        assert copy == source and waveform_of(copy) is waveform
    with pytest.raises(InputError, match="has the waveform 'other'"):
        read_source(stored | {"waveform": np.array("other")})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"spin": 0.5, "eccentricity": 0.1}, "no waveform has both eccentricity and spin"),
        ({"cos_tilt": 0.5}, "only spinning sources have cos_tilt; add spin"),
        ({"spin": [0, 1.2]}, r"outside \[0, 1\]"),
        ({"spin": float("nan")}, "finite"),
        ({"spin": 0.5, "spin_phase": 90}, "not degrees"),
        ({"spin": "high"}, "not a number or a pair"),
        ({"spn": 0.5}, "Extra inputs"),
    ],
)
def test_keys_that_no_waveform_has_are_refused(keys, message):
    with pytest.raises(ValidationError, match=message):
        SourceRanges(**keys)


def test_folding_keeps_the_signal(waveform):
    generator, times = np.random.default_rng(2), np.linspace(0, 10 * YEAR, 30)
    angles = [column for column, one in enumerate(waveform.parameters.values()) if one.period]
    for source in drawn(posed(waveform)[1], 6):
        source[angles] = generator.uniform(-6, 12, len(angles))
        folded, near = waveform.folded(source), waveform.fold(source, centre := source[::-1].copy())
        periods = np.array([waveform.PERIODS[waveform.SOURCE._fields[at]] for at in angles])
        assert ((folded[angles] >= 0) & (folded[angles] < periods)).all()
        assert (np.abs(near - centre)[angles] <= periods / 2).all()
        wanted, *same = (
            waveform.signal(waveform.SOURCE(*x), times, POSITION, 1.0) for x in (source, folded, near)
        )
        assert np.abs(np.array(same) - wanted).max() < 1e-8 * np.abs(wanted).max()


@pytest.mark.parametrize("name", list(WAVEFORMS))
def test_another_tref_describes_the_same_signal(name):
    waveform, times = WAVEFORMS[name], np.linspace(0, 10 * YEAR, 30)
    for row in drawn(posed(waveform, log10_mc=[9, 10])[1], 8):
        source = waveform.SOURCE(*row)
        wanted = waveform.signal(source, times, POSITION, 1.0)
        found = waveform.signal(waveform.shift_tref(source, 4 * YEAR), times - 4 * YEAR, POSITION, 1.0)
        assert np.abs(found - wanted).max() < 2e-3 * np.abs(wanted).max()


def test_the_prior_counts_the_sources_that_last(waveform):
    searcher, prior = posed(waveform, log10_mc=[9.5, 10.5], log10_fgw=[-8, -6.8])
    points = np.random.default_rng(3).uniform(prior.low, prior.high, (200_000, len(prior.low)))
    lasts = waveform.lasts(prior.sources(points), searcher.array.catalog.times[-1] - searcher.tref)
    assert np.array_equal(prior.alive(points), lasts) and lasts.mean() < 0.9
    assert np.mean(points[lasts, LOG_F] > prior.top) < 1e-3
    for low, high in ((-8, -6.8), (-7.4, -7.2)):
        inside = (points[:, LOG_F] > low) & (points[:, LOG_F] < high)
        assert prior.share(np.array([low, high])) == pytest.approx(np.mean(lasts & inside), rel=0.03)


@pytest.mark.parametrize("tref", [1e8, -3e9])
def test_the_templates_give_the_plain_signal_between_their_knots(waveform, tref):
    searcher, prior = posed(waveform, simulated(**ARRAY | {"cadence_days": 7}), log10_mc=[7, 10.3], tref=tref)
    array, templates, sources = searcher.array, templates_of(waveform), drawn(prior, 3000)
    toas, generator = array.catalog.times, np.random.default_rng(4)
    to_toas = array.knots.to_toas(toas)[1]
    shortest, lightest = np.argsort(waveform.lifetime(sources))[:8], np.argsort(sources[:, LOG_MC])[:2]
    for source in sources[np.r_[:8, shortest, lightest]]:
        rows, (level,) = templates.signals(array, source[None], True)
        draws = generator.uniform([0.01, 0, 1, 0], [5, 7, 1, 7], (1, 2, 4))[..., : 2 + len(waveform.offsets)]
        fast = templates.delays(array.knots, level, rows[1], draws)[1]
        angles = templates.p_phase(array, source, rows[1, 0], draws[0, 1])
        position = array.catalog.positions[1]
        wanted = waveform.signal(waveform.SOURCE(*source), toas - tref, position, draws[0, 1, 0], angles)
        tolerance = 3e-3 if waveform.name == "eccentric" else 1e-4  # which leaves out faint harmonics
        found = to_toas @ array.knots.to_fine(level) @ fast
        assert np.abs(found - wanted).max() < tolerance * np.abs(wanted).max()


@pytest.mark.parametrize("correlations", ["none", "hellings-downs"])
def test_log_ratio_is_that_of_dense_matrices(waveform, correlations):
    noise = {"common_log10_A": -14.3, "common_components": 4, "common_correlations": correlations}
    pulsars, red = simulated(**ARRAY), np.array([[-14.0, 3.0], [-15.0, 4.0]])
    searcher, prior = posed(waveform, pulsars, noise, log10_h=[-14, -13.5], log10_fgw=[-8.2, -7.6])
    dense, sources = DenseArray(pulsars, searcher.tref, 4, correlations != "none"), drawn(prior, 3)
    distances, phases, left = [0.7, 1.9], [0.3, 2.0], [dense.residuals()]
    for source in sources:
        signals = [
            white @ waveform.signal(waveform.SOURCE(*source), one.toas - searcher.tref, one.position, *own)
            for white, one, *own in zip(dense.whites, pulsars, distances, phases, strict=True)
        ]
        left.append(left[0] - np.concatenate(signals))
    null, *wanted = dense.log_likelihood(np.array(left), red, (-14.3, 13 / 3))
    named = dict(zip(waveform.parameters, sources.T, strict=True))
    found = Likelihood(searcher.likelihood, searcher.problem.box.high).log_ratio(
        named, distances, phases, red
    )
    assert found == pytest.approx(wanted - null, rel=1e-3, abs=0.01)
