"""What the sampler costs: seconds of the reference core, and megabytes. The factors are in `costs.toml`."""

from hpc_cgw.likelihood.noise_grid import MOST_KEPT_BYTES
from hpc_cgw.model.waveforms import CIRCULAR
from hpc_cgw.search.workload import Workload

USUAL_SAMPLES = 2000


def setup_seconds(load: Workload) -> float:
    """Of the templates, and the sheets of the noise grids."""
    cost, pulsars, sources = load.costs.sampler, load.pulsars, load.sources
    bank = sources.templates * (cost.template * pulsars.knots + cost.spectrum * sources.sinusoids**2)
    white = pulsars.number * (cost.white + cost.white_product * sources.sinusoids * pulsars.knots**2)
    return bank + white + sheets_seconds(load)


def sheets_seconds(load: Workload) -> float:
    """Of laying every sheet once."""
    cost, pulsars = load.costs.sampler, load.pulsars
    return _anchors(load) * (cost.sheet_area * pulsars.sheets + cost.sheet_volume * pulsars.volume)


def tables_seconds(load: Workload) -> float:
    """Of one data set's tables."""
    cost, pulsars, sources = load.costs.sampler, load.pulsars, load.sources
    likely = (1, cost.likely_amplitudes, cost.likely_spectra)[load.common_axes]
    noise = likely * (cost.choice * pulsars.number + cost.attention * pulsars.sheets)
    products = cost.pairs * sources.sinusoids * pulsars.area
    products += cost.products * pulsars.number * sources.templates * (pulsars.knots + sources.sinusoids)
    if load.analysis.source.waveform is not CIRCULAR:
        products = load.costs.eccentric.tables * pulsars.number * pulsars.knots
    null = load.analysis.noise.correlated * cost.correlated_null * pulsars.number * (1 + 1.5 * load.whole)
    return noise + products + null + cost.relaid * _unkept(load) * sheets_seconds(load)


def sampling_seconds(load: Workload) -> float:
    """Of the stages, given the tables."""
    cost, pulsars, sources, analysis = load.costs.sampler, load.pulsars, load.sources, load.analysis
    regime = load.costs.posterior if load.whole else load.costs.row
    effort, wanted = analysis.search.effort, analysis.evidence.samples / USUAL_SAMPLES if load.whole else 1
    # With few pulsars that matter, a posterior has long ridges, and a fainter source outdoes the tables.
    few, breadth = 1 / pulsars.effective, 1 + cost.loud_decade * sources.decades
    loud, misled = load.loud(cost.loud_snr), load.loud(cost.misleading_snr / (1 + cost.few_misled * few))
    draws = regime.draws * (1 + cost.decade * sources.decades) + regime.loud_draws * loud * breadth
    draws += regime.ridge_draws * load.loud(cost.ridge_snr) * few * breadth
    draws += regime.false_draws * pulsars.absent * sources.templates  # on the peaks that `vet` corrects
    draws *= effort**regime.effort_power * wanted**0.5 * (1 + regime.few * few)
    picks = wanted * (regime.picks + regime.loud_picks * loud)
    followed = wanted * effort**0.7 * regime.followed * misled * breadth
    draw = cost.draw + cost.pulsar_draw * pulsars.number
    stencil = (1, cost.amplitude_stencil, cost.spectrum_stencil)[load.common_axes]
    pick = cost.pick * pulsars.number * pulsars.knots + stencil * cost.sheet_pick * pulsars.sheets
    survey = cost.survey * pulsars.number * sources.templates * sources.anywhere
    if analysis.source.waveform is not CIRCULAR:
        orbit = load.costs.eccentric
        draw *= (orbit.sky_draws if sources.anywhere else orbit.target_draws) * orbit.whole**load.whole
        pick *= orbit.picks
    if analysis.noise.correlated:
        pick, draw = pick * regime.correlated_picks, draw * regime.correlated_draws
    relaid = regime.relaid * _unkept(load) * sheets_seconds(load)
    follow = pick + cost.follow * pulsars.number * pulsars.knots**2
    checked = regime.checked * load.loud(cost.ridge_snr) * (1 + cost.absent_checked * pulsars.absent)
    focused = regime.focused * load.loud(cost.focus_snr) * tables_seconds(load)
    return survey + draws * draw + (picks + checked) * pick + followed * follow + focused + relaid


def megabytes(load: Workload) -> float:
    """On the busiest rank."""
    cost, pulsars, sources = load.costs.memory, load.pulsars, load.sources
    bank = sources.templates * (cost.template * pulsars.knots + cost.products * pulsars.number * load.share)
    samples = load.whole * (cost.posterior + cost.samples * load.analysis.evidence.samples / USUAL_SAMPLES)
    sheets = min(_sheet_megabytes(load), MOST_KEPT_BYTES / 1e6)
    orbits = cost.eccentric * (load.analysis.source.waveform is not CIRCULAR) * pulsars.number * load.share
    return cost.sampler + bank + samples + sheets + orbits


def _anchors(load: Workload) -> float:
    """How many spectra of the common process are evaluated."""
    return (1, load.costs.sampler.amplitudes, load.costs.sampler.spectra)[load.common_axes]


def _sheet_megabytes(load: Workload) -> float:
    return load.costs.memory.sheet * _anchors(load) * load.pulsars.sheets * load.share


def _unkept(load: Workload) -> float:
    """The share of the sheets that must be laid again whenever they are needed."""
    return 1 - 1 / max(_sheet_megabytes(load) * 1e6 / MOST_KEPT_BYTES, 1)
