"""Decide, from [background], which noise a study draws."""

from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np

from hpc_cgw.constants import Floats
from hpc_cgw.data.names import listing
from hpc_cgw.data.noise_files import read_noise
from hpc_cgw.data.noise_keys import sort_keys
from hpc_cgw.errors import InputError
from hpc_cgw.likelihood.noise_fit import Noise
from hpc_cgw.pipeline.run import Run
from hpc_cgw.search.sizing import asked_modes
from hpc_cgw.studies.draws import DrawnNoise
from hpc_cgw.studies.matched_noise import MatchedNoise
from hpc_cgw.studies.noise_posterior import NoisePosterior

FROM_DATA = ("fit", "matched", "posterior")


def noise_choice(run: Run) -> str:
    """The value of [background] noise, with its default filled in."""
    return run.config.background.noise or ("true" if run.config.simulation else "fit")


def gwb_level(run: Run) -> float | Literal["common"] | None:
    """[background] gwb_log10_A. Unless the truth is drawn, a correlated common process is the GWB."""
    level, is_truth = run.config.background.gwb_log10_A, run.config.simulation and noise_choice(run) == "true"
    return "common" if level is None and run.analysis.noise.correlated and not is_truth else level


def drawn_noise(run: Run, fitted: Noise | None = None) -> DrawnNoise:
    """The red noise, common process and Hellings-Downs GWB of the realizations. Collective.

    `fitted` takes the place of the H0 fit.
    """
    settings, simulation, choice = run.config.background, run.config.simulation, noise_choice(run)
    red = (fitted or run.null.noise).red if choice in FROM_DATA else _listed_red(run, choice)
    if run.array.reading is not None:
        run.warn_of_misfits()  # Gaussian draws do not stand for data that the model does not fit
    is_truth = simulation is not None and choice == "true"
    if simulation is not None and is_truth:
        _warn_of_other_modes(run, simulation.red_components)
        common, gwb = simulation.common, simulation.gwb
    else:
        common, gwb = (fitted or run.null.noise).common if run.analysis.noise.common_log10_A else None, None

    if (level := gwb_level(run)) == "common" and common is None:
        raise InputError(
            '[background] gwb_log10_A = "common", but there is no common process; '
            "set [noise] common_log10_A, or give a number"
        )
    if common is None and level is not None and choice in FROM_DATA:
        run.listener.warn(
            "the GWB is drawn on top of red noise that was fitted without a common process, so "
            "any GWB in the data is counted twice; set [noise] common_log10_A"
        )

    def with_gwb(noise: Noise) -> DrawnNoise:
        if level is None:
            return DrawnNoise(noise, gwb)
        if level == "common":
            return DrawnNoise(replace(noise, common=None), noise.common)
        # A fitted common process was the search's picture of the same power.
        return DrawnNoise(noise if is_truth else replace(noise, common=None), (level, settings.gwb_gamma))

    typical = with_gwb(Noise(red, common, None if choice in FROM_DATA else _listed_spectra(run)))
    if choice == "matched":
        return MatchedNoise.to(run.problem.likelihood, typical)
    if choice != "posterior":
        return typical
    posterior = NoisePosterior(run.problem)
    return replace(typical, varies=lambda number, purpose: with_gwb(posterior.draw(number, purpose)))


def require_weighable(run: Run, noise: DrawnNoise) -> None:
    """Refuse noise whose density a tail's weights cannot hold."""
    start = '[background] kind = "tail" cannot weigh realizations with'
    if run.problem.likelihood.varied_processes:
        raise InputError(f'{start} the processes of [noise] vary; set vary = [], or use kind = "noise"')
    if isinstance(noise, MatchedNoise):
        raise InputError(f'{start} noise = "matched", whose density is not known; set noise = "fit"')
    if noise.gwb is not None and not run.analysis.noise.correlated:
        raise InputError(
            f"{start} a Hellings-Downs GWB that the search lacks; set [noise] common_log10_A and "
            'common_correlations = "hellings-downs", or use kind = "noise"'
        )
    if noise.gwb is not None and noise.noise.common is not None:
        raise InputError(f"{start} both a GWB and an uncorrelated common process; leave one of them out")
    if noise.noise.common is not None and run.analysis.noise.common_log10_A is None:
        raise InputError(f"{start} a common process that the search lacks; set [noise] common_log10_A")


def _listed_red(run: Run, choice: str) -> Floats:
    catalog = run.array.catalog
    if choice == "true":
        where, values = "the pulsars' noise dictionary", [noise.red for noise in catalog.noise]
    else:
        where, values = choice, _red_in_file(Path(choice), run)
    if missing := [name for name, red in zip(catalog.names, values, strict=True) if red is None]:
        raise InputError(
            f"[background] noise: {where} has no usable red noise for {listing(missing)}; add "
            'PULSAR_red_noise_log10_A and PULSAR_red_noise_gamma (positive), or set noise = "fit"'
        )
    return np.array(values, dtype=float)


def _listed_spectra(run: Run) -> Floats | None:
    """`Noise.varied`, as real pulsars' dictionaries state it. A process that they lack keeps its fit."""
    array, most = run.array, run.problem.likelihood.varied_processes
    if not most or not array.stated:
        return None
    spectra = np.full((len(array.stated), most, 2), np.nan)
    for rows, fitted, stated in zip(spectra, array.catalog.noise, array.stated, strict=True):
        listed = {one.name: (one.log10_A, one.gamma) for one in (*fitted.processes, *stated.processes)}
        for row, one in zip(rows, run.analysis.noise.varied(fitted.processes), strict=False):
            row[:] = listed[one.name]
    return spectra


def _red_in_file(path: Path, run: Run) -> list[tuple[float, float] | None]:
    dictionary = read_noise(path)
    keys = [sort_keys(dictionary.of(name), f"{path}: {name}", []) for name in run.array.catalog.names]
    is_the_searchs = any(release.noise == str(path) for release in run.config.data or ())
    if not is_the_searchs and any(one.white or set(one.processes) - {"red"} for one in keys):
        run.listener.warn(
            f"only the red noise of {path} is drawn; white and chromatic noise are the search's"
        )
    laws = [one.processes.get("red", {}) for one in keys]
    return [
        (law["log10_a"], law["gamma"]) if "log10_a" in law and law.get("gamma", -1) >= 0 else None
        for law in laws
    ]


def _warn_of_other_modes(run: Run, components: int) -> None:
    spans = np.ptp(run.array.catalog.extents, axis=1)
    bases = zip(run.red_bases, spans, strict=True)
    modes = asked_modes(run.analysis.noise, run.array.catalog)
    if set(modes) != {components} or any(basis.span > 1.05 * own for basis, own in bases):
        run.listener.warn(
            "realizations draw red noise on the search's Fourier modes, which are not those of [simulation]; "
            "leave [noise] red_components and red_span out to make them the same"
        )
