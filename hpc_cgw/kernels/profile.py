"""One source's likelihood with each pulsar's phase and distance eliminated, and its gradient."""

import math

import numpy as np

from hpc_cgw.constants import Floats
from hpc_cgw.kernels.compiled import inner, kernel
from hpc_cgw.kernels.distance import (
    COUNT,
    FIRST,
    Scratch,
    eliminate_distance,
    lay_panels,
    panel_delay,
    sensitivities,
)
from hpc_cgw.kernels.elementary import cos_sin
from hpc_cgw.kernels.lanes import DOUBLES, lane, load, maximum, splat, store, total
from hpc_cgw.kernels.red import absorbed, absorbed_by_pairs, factorise, set_rows
from hpc_cgw.kernels.templates import chirp_phase

# Columns of `gradients`: lnL, its derivatives by the logarithms of the complex amplitude (real and
# imaginary parts), frequency, lifetime and delay, then the squared SNRs of the Earth and pulsar terms.
VALUE, BY_SIZE, BY_PHASE, BY_OMEGA, BY_LIFETIME, BY_DELAY, EARTH_POWER, PULSAR_POWER = range(8)
Chirp = tuple[float, float, float]  # at mid-span: angular frequency (rad/s), lifetime (s), half the span (s)


@inner
def _sample(times: Floats, omega: float, lifetime: float, real: float, imaginary: float, out: Floats) -> None:
    """Real and imaginary parts of amplitude times chirp."""
    for k in range(0, len(times), DOUBLES):
        q, phase = chirp_phase(load(times, k), omega, lifetime)
        cosine, sine = cos_sin(phase)
        store(out, (0, k), (q * (real * cosine - imaginary * sine), q * (imaginary * cosine + real * sine)))


@inner
def pulsar_term(omega: float, lifetime: float, delay: float) -> tuple[float, float, float]:
    growth = (1 + delay / lifetime) ** 0.125
    return growth, omega / growth**3, lifetime + delay


@inner
def _dot(x: Floats, y: Floats) -> float:
    sums = splat(0.0)
    for k in range(0, len(x), DOUBLES):
        sums += load(x, k) * load(y, k)
    return total(sums)


@kernel
def _templates_and_forms(
    times: Floats, chirp: Chirp, pulsar: Floats, metric: Floats, dual: Floats, room: Floats
) -> tuple[Floats, Floats, Floats, Floats, Floats, float]:
    """Panels, delays, templates, their duals, the forms of the paper's Eq. 26, and the Earth term's lnL.

    Templates come in pairs of quadratures, the Earth term's first. That term is replaced among the duals by
    the residuals less itself.
    """
    (omega, lifetime, half_span), size = chirp, math.hypot(pulsar[0], pulsar[1])
    snr = size * pulsar_term(omega, lifetime, pulsar[3])[0] * math.sqrt(pulsar[4] / 2)
    panels = room[: lay_panels(pulsar[2], pulsar[3], omega, lifetime, half_span, snr, room)]
    delays = np.empty(int(panels[-1, FIRST] + panels[-1, COUNT]))
    for panel in panels:
        for k in range(int(panel[COUNT])):
            delays[int(panel[FIRST]) + k] = panel_delay(panel, k)
    templates = np.empty((2 + 2 * len(delays), len(times)))
    _sample(times, omega, lifetime, -pulsar[0], -pulsar[1], templates)
    for k in range(len(delays)):
        growth, its_omega, its_lifetime = pulsar_term(omega, lifetime, delays[k])
        _sample(times, its_omega, its_lifetime, size * growth, 0.0, templates[2 + 2 * k :])
    duals = np.dot(templates, metric)
    earth_only = _dot(templates[0], dual) - 0.5 * _dot(templates[0], duals[0])
    for j in range(len(times)):
        duals[0, j] = dual[j] - duals[0, j]
    forms = np.empty((len(delays), 5))
    for k in range(len(delays)):
        x, y = templates[2 + 2 * k], templates[3 + 2 * k]
        forms[k, 0], forms[k, 1] = _dot(x, duals[0]), _dot(y, duals[0])
        forms[k, 2], forms[k, 3] = _dot(x, duals[2 + 2 * k]), _dot(x, duals[3 + 2 * k])
        forms[k, 4] = _dot(y, duals[3 + 2 * k])
    return panels, delays, templates, duals, forms, earth_only


@inner
def _pull(times: Floats, omega: float, lifetime: float, pair: Floats, adjoint: Floats) -> tuple[float, ...]:
    """Derivatives of pair . adjoint by ln(amplitude), phase, ln(omega) and ln(lifetime)."""
    by_size = by_phase = by_omega = by_lifetime = splat(0.0)
    for k in range(0, len(times), DOUBLES):
        t, x, y = load(times, k), load(pair, (0, k)), load(pair, (1, k))
        q, phase = chirp_phase(t, omega, lifetime)
        by_left = 1.0 / maximum(lifetime - t, 1e-3)
        radial = x * load(adjoint, (0, k)) + y * load(adjoint, (1, k))
        turning = x * load(adjoint, (1, k)) - y * load(adjoint, (0, k))
        by_size, by_phase, by_omega = by_size + radial, by_phase + turning, by_omega + turning * phase
        speed = omega * lifetime * by_left * (q * q) * (q * q) * q
        by_lifetime += radial * 0.125 * t * by_left + turning * (phase - t * speed)
    return total(by_size), total(by_phase), total(by_omega), total(by_lifetime)


@kernel
def gradients(
    times: Floats,
    chirp: Chirp,
    pulsars: Floats,
    metrics: Floats,
    duals_of_data: Floats,
    average: bool,
    scratch: Scratch,
    out: Floats,
) -> None:
    """Fill each pulsar's row of `out`.

    A gradient is the posterior mean of (residuals - signal, signal's derivative).
    """
    omega, lifetime, _ = chirp
    adjoint, earth = np.empty((2, len(times))), np.zeros((2, len(times)))
    for i in range(len(pulsars)):
        parts = _templates_and_forms(times, chirp, pulsars[i], metrics[i], duals_of_data[i], scratch[0])
        panels, delays, templates, duals, forms, earth_only = parts
        value, used, _ = eliminate_distance(panels, forms, average, scratch[1], scratch[2])
        means, row = np.zeros(forms.shape), out[i]
        sensitivities(panels, scratch[1][:used], value, means)
        row[VALUE] = earth_only + value
        row[EARTH_POWER] = _dot(templates[0], duals_of_data[i]) - _dot(templates[0], duals[0])
        for j in range(len(times)):
            earth[0, j] = duals[0, j]
        for k in range(len(delays)):
            u1, u2, u11, u12, u22 = means[k, 0], means[k, 1], means[k, 2], means[k, 3], means[k, 4]
            for j in range(0, len(times), DOUBLES):
                rest, x, y = load(duals, (0, j)), load(duals, (2 + 2 * k, j)), load(duals, (3 + 2 * k, j))
                store(adjoint, (0, j), (u1 * rest - u11 * x - u12 * y, u2 * rest - u12 * x - u22 * y))
                store(earth, (0, j), load(earth, (0, j)) - u1 * x - u2 * y)
            _, its_omega, its_lifetime = pulsar_term(omega, lifetime, delays[k])
            pair = templates[2 + 2 * k :]
            by_size, _, by_omega, by_lifetime = _pull(times, its_omega, its_lifetime, pair, adjoint)
            by_delay = delays[k] / its_lifetime * (by_size / 8 - 3 * by_omega / 8 + by_lifetime)
            row[BY_SIZE] += by_size
            row[BY_OMEGA] += by_omega
            row[BY_LIFETIME] += by_lifetime - by_delay
            row[BY_DELAY] += by_delay
            row[PULSAR_POWER] += u11 * forms[k, 2] + 2 * u12 * forms[k, 3] + u22 * forms[k, 4]
        of_earth = _pull(times, omega, lifetime, templates, earth)
        for column in range(4):
            row[BY_SIZE + column] += of_earth[column]


@kernel
def white_parts(
    times: Floats,
    chirp: Chirp,
    pulsar: Floats,
    gram: Floats,
    dual: Floats,
    red: Floats,
    red_residuals: Floats,
    room: Floats,
) -> tuple[Floats, Floats, float, Floats]:
    """Panels, forms and the Earth term's lnL without red noise, and the rows that red noise acts on."""
    panels, _, templates, _, forms, earth_only = _templates_and_forms(times, chirp, pulsar, gram, dual, room)
    rows = np.dot(templates, red)
    for j in range(len(red_residuals)):
        rows[1, j] = red_residuals[j] - rows[0, j]
    return panels.copy(), forms, earth_only, rows[1:]


@kernel
def by_noise(
    work: Floats,
    gram: Floats,
    spectrum: Floats,
    white: tuple[Floats, Floats, float, Floats],
    models: Floats,
    average: bool,
    scratch: Scratch,
    out: Floats,
) -> tuple[int, float]:
    """Fill `out`; return the records used and the most likely delay, for the last model."""
    panels, white_forms, earth_only, rows = white
    taken, forms = np.empty((5, len(white_forms), DOUBLES)), np.empty(white_forms.shape)
    used, best = 0, 0.0
    for at in range(0, len(out), DOUBLES):
        set_rows(work, rows)
        log_det = factorise(work, gram, spectrum, models, at)
        without_pulsar_term = earth_only + 0.5 * (absorbed(work, 0, 0) - log_det)
        absorbed_by_pairs(work, taken)
        for slot in range(min(DOUBLES, len(out) - at)):
            for k in range(len(forms)):
                for column in range(5):
                    forms[k, column] = white_forms[k, column] - taken[column, k, slot]
            value, used, best = eliminate_distance(panels, forms, average, scratch[1], scratch[2])
            out[at + slot] = lane(without_pulsar_term, slot) + value
    return used, best
