"""The order and the captions of a posterior's figures and tables."""

import importlib.util
import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from hpc_cgw.model.waveforms import waveform_of
from hpc_cgw.report.content import DataFile, Item, Plot, Table, by_row, limit_cell
from hpc_cgw.report.evidence import curves, healpix, maps, samples
from hpc_cgw.report.evidence.chains import chain_items
from hpc_cgw.report.evidence.follow_up import follow_up_items
from hpc_cgw.report.headline import is_searched
from hpc_cgw.results.search_file import SearchRecord
from hpc_cgw.statistics.posterior import Posterior
from hpc_cgw.statistics.source_samples import COMMON

_LIMIT = "The strain is below this with a posterior probability of 95%, under a prior that is flat in it."


def posterior_items(record: SearchRecord, name: str) -> Iterator[Item]:
    """Whatever the parameters that were left free allow."""
    posterior = record.result.statistics[name]
    assert isinstance(posterior, Posterior)
    yield from _hypotheses(record, posterior)
    yield from follow_up_items(record, posterior)
    yield from _parameters(record, posterior)
    yield from chain_items(record, posterior)
    yield from _sky(record, posterior)
    yield from _bands(record, posterior)
    yield from _sky_limits(record, posterior)
    if math.isfinite(posterior.chirp_mass_limit):
        caption = (
            "The distance ties the strain to the chirp mass. The limit is the 95% point of the posterior "
            "under a prior that is flat in the mass itself; ln B takes one that is flat in its logarithm."
        )
        yield Plot("chirp-mass", "Chirp mass", caption, samples.draw_chirp_mass, record, posterior)
    if shared := [each for each in samples.free(posterior) if each in COMMON]:
        caption = "Its posterior without a source (H0) and with one (H1). ln B averages over both."
        draw = partial(samples.draw_common, posterior, shared)
        yield Plot("common-posterior", "Posterior of the common process", caption, draw)
    yield from _priors(record, posterior)


def _hypotheses(record: SearchRecord, posterior: Posterior) -> Iterator[Item]:
    summary = posterior.summary(record.result.names)
    headings = ("common process", "no source", "its error", "a source", "error")
    caption = (
        "ln of each model's evidence over that of the pulsars' own noise alone, with Monte Carlo errors. The "
        "difference of any two is ln of their Bayes factor."
    )
    rows = [dict(zip(headings, one.values(), strict=True)) for one in summary["models"]]
    yield Table("models", "A source or the background?", caption, rows)
    rows = [
        {"ln B": one["value"], "error": one["error"], "frequency (nHz)": one["frequency_nhz"]} | one["source"]
        for one in summary["sources"]
    ]
    caption = "Each source's ln B and most probable parameters, with the others taken from the data."
    yield Table("sources", "Several sources", caption, rows)
    if circular := summary["circular"]:
        waveform = waveform_of(posterior.source)
        kind, plain = waveform.kind, waveform.plain_kind
        names = [f"{kind} source, over noise", f"{plain} source, over noise", f"{kind} over {plain}"]
        columns = {
            "hypothesis": names,
            "ln B": [posterior.value, circular["value"], circular["against"]],
            "error": [posterior.error, circular["error"], circular["against_error"]],
        }
        caption = "Both sources have the same priors on all that they share."
        yield Table(waveform.key, f"{kind.capitalize()} or {plain}?", caption, by_row(columns))


def _parameters(record: SearchRecord, posterior: Posterior) -> Iterator[Item]:
    summary, truth = posterior.summary(record.result.names), samples.injected(record, posterior)
    null = {f"{name} under H0": ends for name, ends in summary["null_posterior"].items()}
    rows = [
        {"parameter": name, "median": ends["median"], "5%": ends["low"], "95%": ends["high"]}
        | ({"injected": truth[name]} if name in truth else {})
        for name, ends in (summary["posterior"] | null).items()
        if ends["high"] - ends["low"] > samples.ROUNDING
    ]
    count = f"From {posterior.effective_samples:.0f} effective samples, and given that there is a source."
    caption = (
        f"{count} Angles are in radians, about their mean, so an interval may leave an angle's range. "
        "log10_dist is the luminosity distance in Mpc."
    )
    yield Table("posterior", "90% credible intervals", caption, rows)
    if samples.free(posterior):
        caption = (
            f"{count} Contours hold 50% and 90% of the posterior, and dashes bound each 90% interval. Where "
            "ln B is low, most of it lies at sources too weak to see, and follows the prior."
        ) + (" The injected source is in red." if truth else "")
        yield Plot("corner", "Posterior", caption, samples.draw_corner, posterior, truth)


def _sky(record: SearchRecord, posterior: Posterior) -> Iterator[Item]:
    if posterior.sky_map is None:
        return
    caption = (
        "The densest parts of the sky that hold 50% and 90% of the posterior, in equatorial coordinates. "
        "Small regions are also shown from close by."
    )
    if posterior.terms is not None:
        caption += " A pulsar's marker grows with what it adds at the most probable source."
    else:
        caption += " No source stands out, so most of this pattern is the scatter of the samples."
    yield Plot("posterior-sky", "Where the source lies", caption, maps.draw_regions, record, posterior)
    caption, write = "To get this file, install the extra `sky`: pip install astropy-healpix", None
    if importlib.util.find_spec("astropy_healpix"):
        caption = "The probability in each pixel, in equatorial coordinates. healpy.read_map reads it."
        write = partial(healpix.write_map, posterior)
    yield DataFile("healpix", "The sky map as HEALPix", caption, write, "fits")


def _bands(record: SearchRecord, posterior: Posterior) -> Iterator[Item]:
    caption = (
        "ln B for a prior that is confined to each band, with its Monte Carlo error. Above zero, the data "
        "favour a source there."
    )
    if several := len(posterior.bands) > 1:
        yield Plot("bands", "Evidence by frequency", caption, curves.draw_evidence, record, posterior)
    if several and np.isfinite(posterior.bands[:, 4]).any():
        caption = f"{_LIMIT} It is averaged over the sky, and a source in the data raises it."
        draw = partial(curves.draw_strain_limit, record, posterior)
        yield Plot("strain-limit", "95% limit on the strain", caption, draw)
    headings = ("from (nHz)", "to (nHz)", "ln B", "error", "95% limit on h")
    columns = dict(zip(headings, posterior.bands.T, strict=False))
    if is_searched(posterior.priors, "log10_h"):
        columns[headings[-1]] = map(limit_cell, columns[headings[-1]])
    rows = by_row(columns)
    caption = "ln B is for a prior confined to the band, and the limit for one that is flat in the strain."
    yield Table("bands", "Evidence and limit in each band", caption, rows, several)


def _sky_limits(record: SearchRecord, posterior: Posterior) -> Iterator[Item]:
    heights, phis, limits = posterior.sky_limits.T
    if not np.isfinite(limits).any():
        return
    low, high = posterior.bands[posterior.sky_limits_band, :2]
    caption = (
        f"{_LIMIT} In pixels of equal area, for the most sensitive band, {low:.3g} to {high:.3g} nHz. "
        "A blank pixel has no limit."
    )
    yield Plot("sky-limits", "Limits over the sky", caption, maps.draw_limits, record, posterior)
    columns = {
        "right ascension (deg)": np.degrees(phis) % 360,
        "declination (deg)": np.degrees(np.arcsin(heights)),
        "95% limit on h": map(limit_cell, limits),
    }
    yield Table("sky-limits", "Limit in each pixel", "By the pixel's centre.", by_row(columns), True)


def _priors(record: SearchRecord, posterior: Posterior) -> Iterator[Item]:
    priors = posterior.priors
    rows = [
        {"parameter": name, "prior": "uniform" if low < high else "fixed", "from": low, "to": high}
        for name, (low, high) in priors["uniform"].items()
    ]
    caption = (
        "ln B depends on these. Sources that merge before the last TOA are left out. log10_A and gamma are "
        "those of each pulsar's own red noise"
        + (f", which is off in {', '.join(priors['no_red_noise'])}. " if priors["no_red_noise"] else ". ")
        + ("Each pulsar term has a uniform phase." if priors["pulsar_term"] else "There is no pulsar term.")
    )
    yield Table("priors", "Priors", caption, rows)
    rows = [
        {"pulsar": name, "prior": priors["distances"][name], "distance (kpc)": mean, "error (kpc)": error}
        for name, (mean, error) in zip(record.result.names, record.distances_kpc, strict=True)
        if name in priors["distances"]
    ]
    caption = "The kind of each prior, with the catalogue's distance and its standard deviation."
    yield Table("distance-priors", "Priors of the pulsars' distances", caption, rows, True)
