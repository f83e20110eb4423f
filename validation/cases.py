"""The data sets on which `hard_cases.py` judges the sampler. They are frozen: add, but do not change."""

import os
import sys
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np

import hpc_cgw
from hpc_cgw.config.load import validate_config
from hpc_cgw.parallel import world
from hpc_cgw.pipeline.array import open_array
from hpc_cgw.pipeline.listener import Listener
from hpc_cgw.pipeline.run import Run

sys.path.insert(0, str(Path(hpc_cgw.__file__).parents[1] / "tests"))

from arrays import searcher_for, simulated

DATA = Path(os.environ.get("HPC_CGW_TEST_DATA", "."))
EVIDENCE = {"statistics": ["evidence"]}
ANYWHERE = {
    "cos_gwtheta": [-1, 1],
    "gwphi": [0, 6.28],
    "cos_inc": [-1, 1],
    "phase0": [0, 6.28],
    "psi": [0, 3.14],
}
POST_FIT = {"snr_definition": "post-fit", "distances": "drawn"}
TARGET, ORIENTED = {"cos_gwtheta": 0.12, "gwphi": 3.2}, {"cos_inc": 0.3, "psi": 1.2, "tref": 0}
BACKGROUND = {"common_log10_A": [-18, -13], "common_components": 14, "common_correlations": "hellings-downs"}
SMALL_BOX = {"log10_fgw": [-8.4, -7.8], "log10_h": [-16, -13], "psi": [0, np.pi / 2]}
SLOW = {"cos_gwtheta": 0.2, "cos_inc": 0.7, "psi": 0.4, "log10_mc": 8.0, "log10_fgw": -8.2}
LOUD_PAIR = [{"snr": 14, "snr_definition": "post-fit", "gwphi": at} for at in (1.0, 4.0)]
# Pulsars, injections and [source]. Their ln B is that of two sources over one.
PAIRS = {
    "pair, four pulsars": (
        4,
        [{"log10_h": -14.35, "gwphi": at, "phase0": at} for at in (1.0, 4.0)],
        SLOW | {"log10_h": [-14.55, -14.0]},
    ),
    "pair, twelve pulsars": (12, LOUD_PAIR, {"log10_fgw": [-8.5, -8.0], "log10_mc": 8.0, "cos_gwtheta": 0.2}),
    "pair, all free": (12, LOUD_PAIR, {"log10_fgw": [-8.5, -8.0]}),
}
# Injection and [source], on three pulsars.
THREE = {
    "three, noise": (None, SMALL_BOX),
    "three, SNR 6": ({"snr": 6}, SMALL_BOX),
    "three, SNR 30": ({"snr": 30}, SMALL_BOX | TARGET | ORIENTED),
    "three, known distance": (
        {"snr": 15},
        {"log10_fgw": [-8.1, -7.9], "log10_dist": 1.8, "psi": 1.2} | TARGET,
    ),
    "three, chirping": (
        {"snr": 20, "log10_fgw": -7.45, "log10_mc": 10.0},
        {"log10_fgw": [-7.5, -7.4], "log10_mc": [9.8, 10.1], "log10_h": [-15, -12]} | TARGET | ORIENTED,
    ),
    "three, SNR 1000": (
        {"snr": 1000},
        {"log10_fgw": [-8.1, -7.9], "log10_mc": 9.2, "log10_h": [-14, -11]} | TARGET | ORIENTED,
    ),
}


def observed(searcher):
    return searcher, searcher.likelihood.observed


def configured(**sections):
    config = validate_config(sections | {"search": EVIDENCE}, Path.cwd(), "case")
    run = Run(config, open_array(config, world(), Listener()), world(), Listener())
    run.inject(required=False)
    return observed(run.searcher)


def three_pulsars(injection):
    array = {"pulsars": 3, "cadence_days": 90, "red_log10_A": [-14.8, -14.0], "red_components": 6}
    return simulated(injection, **array, sky="random", noise_seed=3)


def three(injection, source):
    noise = {"log10_A": [-15.2, -13.6], "gamma": [3, 5], "red_components": 6}
    return observed(searcher_for(three_pulsars(injection), source=source, noise=noise, search=EVIDENCE))


def uneven(injection):
    """Ten pulsars, which cover from all of the span down to its last fifth."""
    array = {"pulsars": 10, "sky": "random", "span_years": 15, "error_us": [0.1, 1], "array_seed": 4}
    pulsars = simulated(injection and ANYWHERE | POST_FIT | injection, **array, red_log10_A=[-16, -13.5])
    columns = ("toas", "residuals", "errors", "radio_mhz", "backend_index", "design")
    cut = [
        replace(one, **{name: getattr(one, name)[int(0.088 * k * len(one.toas)) :] for name in columns})
        for k, one in enumerate(pulsars)
    ]
    return observed(searcher_for(cut, noise={"red_components": 30}, search=EVIDENCE))


def real(folder, model, **data):
    return configured(
        data={"pulsars": str(DATA / folder), **data},
        source={"log10_h": [-18, -11]},
        noise={"common_log10_A": [-18, -13], "common_components": 14} | model,
    )


def epta(correlations):
    return real(
        "epta_dr2", {"common_correlations": correlations}, equad="tnequad", dm_normalization="temponest"
    )


def nanograv():
    noise = {"common_correlations": "none", "red_components": 30}
    return real("nanograv15/*.feather", noise, noise=str(DATA / "nanograv15/v1p1_all_dict.json"))


def background(pulsars, years, seed=2, injection=None):
    """With a Hellings-Downs background of free amplitude."""
    array = {"pulsars": pulsars, "sky": "random", "span_years": years, "error_us": [0.1, 1]}
    return configured(
        simulation=array | {"red_log10_A": [-17, -14], "gwb_log10_A": -14.6, "noise_seed": seed},
        noise=BACKGROUND,
        **{"injection": ANYWHERE | POST_FIT | injection} if injection else {},
    )


def eccentric(log10_fgw, source):
    injection = POST_FIT | {"snr": 14, "eccentricity": 0.5, "log10_fgw": log10_fgw, "log10_mc": 9.0}
    box = {"eccentricity": [0, 0.8], "log10_fgw": [log10_fgw - 0.2, log10_fgw + 0.2]}
    return configured(
        simulation={"pulsars": 10, "cadence_days": 30}, injection=injection, source=box | source
    )


def slow_pair(count, injections, source):
    """Two sources of two cycles in the span, in known red noise."""
    array = {"pulsars": count, "cadence_days": 60, "sky": "random", "red_components": 6}
    pulsars = simulated(**(array := array | {"red_log10_A": -14.6, "red_gamma": 3.0}))
    for injection in injections:
        truth = simulated(SLOW | injection, with_truth=True, **array)[1]
        pulsars = [replace(p, residuals=p.residuals + truth.delays(k, p.toas)) for k, p in enumerate(pulsars)]
    return observed(
        searcher_for(pulsars, source=source, noise={"log10_A": -14.6, "gamma": 3.0}, search=EVIDENCE)
    )


@cache
def dataset_b():
    return configured(simulation={"dataset": "B"})[0]


def in_dataset_b(number, **injection):
    """A source from the whole box, in that realization of Dataset B's noise."""
    box = ANYWHERE | POST_FIT | {"log10_mc": [8, 10], "log10_fgw": [-9, -7], "seed": number} | injection
    truth = simulated(box, with_truth=True, dataset="B")[1].at((searcher := dataset_b()).problem.array.tref)
    likelihood = searcher.likelihood
    noise = likelihood.draw(likelihood.null.noise, number)
    return searcher, likelihood.inject(noise, truth.source, truth.distance_kpc, None)


def box_source(number):
    """Its SNR is drawn evenly in the logarithm, from 6 to 300."""
    return in_dataset_b(number, snr=6 * 50 ** np.random.default_rng(number).random())


CASES = {name: partial(three, *case) for name, case in THREE.items()} | {
    "uneven, noise": partial(uneven, None),
    "uneven, SNR 12": partial(uneven, {"snr": 12, "log10_fgw": -7.52, "log10_mc": 9.5}),
    "uneven, SNR 40": partial(uneven, {"snr": 40, "log10_fgw": -7.42, "log10_mc": 8.3}),
    "heavy, SNR 12": partial(in_dataset_b, 1, snr=12, log10_fgw=-7.3, log10_mc=9.6),
    "heavy, SNR 30": partial(in_dataset_b, 2, snr=30, log10_fgw=-7.5, log10_mc=9.9),
    "NANOGrav": nanograv,
    "EPTA": partial(epta, "none"),
    "EPTA, correlated": partial(epta, "hellings-downs"),
    "60 correlated": partial(background, 60, 15),
    "60 correlated, SNR 12": partial(background, 60, 15, 3, {"snr": 12, "log10_fgw": -8.1, "log10_mc": 9.0}),
    "200 correlated": partial(background, 200, 20),
    "eccentric, target": partial(eccentric, -7.7, TARGET),
    "eccentric, slow": partial(eccentric, -8.3, TARGET),
    "eccentric, all sky": partial(eccentric, -7.8, {}),
}
CASES |= {name: partial(slow_pair, *case) for name, case in PAIRS.items()}
