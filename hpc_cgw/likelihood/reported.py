"""Each pulsar's share of a maximum as it is reported, beside the independent value that checks it.

A reported value takes its inner products from the plain route, which loses the fewest digits, and its phase
and distance rules from the kernels. The check shares neither rule.
"""

import math

import numpy as np

from hpc_cgw.constants import Floats
from hpc_cgw.kernels.phase import MOST_CELLS, eliminate_each
from hpc_cgw.likelihood.plain import PlainPulsar, PlainSource
from hpc_cgw.likelihood.red import in_lanes
from hpc_cgw.model.source import Source


def reported_term(
    pulsar: PlainPulsar, source: Source, range_kpc: Floats, rule: tuple[Floats, Floats, float], average: bool
) -> tuple[float, float, float, float, float]:
    """lnL, the most likely distance (kpc) and phase (rad), the SNR there, and the independent lnL.

    `rule` is `FixedSource.rule` over this range of distances.
    """
    plain, (low, high), (shares, weights, best_share) = PlainSource(pulsar, source), range_kpc, rule
    distance = low + best_share * (high - low)
    angles = eliminate_phases(plain.phase_forms(np.array([distance]))[1], average=False)[1]
    phase = float(angles[0] / 2 % math.pi % math.pi)
    signal = pulsar.signal(source, distance, phase)
    value = pulsar.log_likelihood(signal)
    if average:
        constant, forms = plain.phase_forms(low + shares * (high - low))
        values = constant + eliminate_phases(forms, average=True)[0]
        value = values.max() + np.log(weights @ np.exp(values - values.max()))
    check = plain.over_phase_and_distance(low, high, average)
    return value, distance, phase, float(np.linalg.norm(signal)), check


def eliminate_phases(forms: Floats, average: bool) -> tuple[Floats, Floats]:
    """For rows of (b1, b2, A11, A12, A22), the kernels' log mean or maximum, and the angle (rad) of u."""
    lanes = in_lanes(forms)
    out = np.empty((3, lanes.shape[1]))
    eliminate_each(lanes, average, np.empty((2, MOST_CELLS), np.int64), out)
    values, cosine, sine = out[:, : len(forms)]
    return values, np.arctan2(sine, cosine)
