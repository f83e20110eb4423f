"""Studies of the search for spinning sources. Each is resumable through its output.

    python validation/spin.py calibration 100 calibration.jsonl
    python validation/spin.py reach 9 reach.jsonl
    python validation/spin.py second 18 second.jsonl
    python validation/spin.py time 2 time.jsonl

calibration  A P-P test of targeted searches on ten pulsars; sources and noise are drawn from the priors.
reach        The best leading-order fits to noise-free spinning sources on Dataset B, on a grid of masses and
             frequencies. Their losses grow as the SNR squared. It draws reach.png.
second       What the one-spin waveform loses on noise-free two-spin sources of SNR 30. It needs lalsuite.
time         Searches of Dataset B with spin and without, side by side, at SNRs of 0, 12 and 30.
"""

import functools
import itertools
import sys
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

import dense_spin
from arrays import searcher_for, simulated
from eccentric import describe_calibration, posterior_shares, run

from hpc_cgw.likelihood.compress import PulsarData
from hpc_cgw.likelihood.noise_fit import Noise
from hpc_cgw.model.waveforms import SPINNING
from hpc_cgw.report import style
from hpc_cgw.search.problem import Maximum
from hpc_cgw.search.scan.polish import Polisher
from hpc_cgw.simulation.paper import RED_NOISE

SEARCH, SPIN, SNR = {"statistics": ["evidence"], "seed": 5}, {"spin": [0, 0.98]}, 30
NOISE = Noise(np.array(RED_NOISE["B"]))
MASSES, FREQUENCIES, RATIOS = np.linspace(8.5, 9.75, 6), np.linspace(-8.5, -7.25, 6), (1.0, 0.1)
BIASED = 6.25 / 2  # lnL at the edge of a 90% region of three parameters
SEEN = np.log(100)


@functools.cache
def small_array():
    pulsars = simulated(pulsars=10, cadence_days=30, red_components=10, sky="random")
    target = {"cos_gwtheta": 0.3, "gwphi": 2.0, "log10_fgw": [-7.85, -7.75], "log10_h": [-14.5, -13.8]}
    noise = {"log10_A": [-16, -13.5], "gamma": [1, 6], "red_components": 10}
    source, evidence = SPIN | target | {"log10_mc": [8.5, 9.7]}, {"samples": 200, "limits": False}
    return searcher_for(pulsars, source=source, noise=noise, search=SEARCH, evidence=evidence)


@functools.cache
def dataset_b():
    return searcher_for(simulated(dataset="B"), source=SPIN | {"log10_fgw": [-8.7, -7.1]}, search=SEARCH)


def any_source(generator, log10_mc, log10_fgw, mass_ratio):
    """Anywhere and of any orientation, with a spin of 0.5 to 0.98."""
    height, cos_inc, cos_tilt = generator.uniform(-1, 1, 3)
    (phi, phase, psi, azimuth), spin = generator.uniform(0, 2 * np.pi, 4), generator.uniform(0.5, 0.98)
    binary = height, phi, -14.5, cos_inc, phase, psi, log10_mc, log10_fgw
    return SPINNING.SOURCE(*binary, spin, mass_ratio, cos_tilt, azimuth)


def noise_free(source, signal=SPINNING.signal):
    """Data that hold only the signal, at the post-fit SNR; the source so scaled; and its lnL."""
    searcher = dataset_b()
    array, plains = searcher.array, searcher.plain(searcher.observed, NOISE)
    times, distances = array.knots.fine + array.tref_to_middle, array.catalog.distances_kpc[:, 0]
    delays = [signal(source, times, *one) for one in zip(array.catalog.positions, distances, strict=True)]
    factor = SNR / np.linalg.norm(np.hstack([p.template(x) for p, x in zip(plains, delays, strict=True)]))
    data = [PulsarData(one, factor * one.templates @ x) for one, x in zip(array.pulsars, delays, strict=True)]
    top = SNR**2 / 2 + sum(plain.log_likelihood() for plain in searcher.plain(data, NOISE))
    return data, source._replace(log10_h=source.log10_h + np.log10(factor)), top


def losses(source, signal=SPINNING.signal):
    """Of lnL: by the best leading-order fit, and by the best with the true sky and inclination."""
    (data, source, top), problem = noise_free(source, signal), dataset_b().problem
    ranges = problem.analysis.source.circular()
    known = {name: (getattr(source, name),) * 2 for name in ("cos_gwtheta", "gwphi", "cos_inc")}
    fits = [Maximum(0.0, np.array(source[:8]), NOISE)]
    for box in (ranges.model_copy(update=known), ranges):
        fits.append(Polisher(problem.narrowed(box), data, [], average=False).fit_source(fits[-1], 1e-3))
    return top - fits[2].log_likelihood, top - fits[1].log_likelihood


def reach(number):
    cells = itertools.product(RATIOS, MASSES, FREQUENCIES)
    sources = (any_source(np.random.default_rng([3, number]), mass, f, q) for q, mass, f in cells)
    span = dataset_b().array.catalog.span
    return [losses(one) if SPINNING.lasts(np.array(one), span) else (np.nan, np.nan) for one in sources]


@style.drawing()
def describe_reach(rows):
    best, true = np.moveaxis(np.reshape(rows, (-1, len(RATIOS), len(MASSES), len(FREQUENCIES), 2)), -1, 0)
    snrs = [
        SNR * np.sqrt(level / np.maximum(np.median(loss, axis=0), 1e-9))
        for level, loss in ((BIASED, true - best), (SEEN, best))
    ]
    figure, grid = style.panels(4, 2, height=2.3, width=style.PAGE_WIDTH, sharex=True, sharey=True)
    titles = "leading order is biased", "the spin shows"
    for axes, (row, column) in zip(grid, np.ndindex(2, 2), strict=True):
        values = snrs[column][row]
        axes.imshow(np.log10(values), origin="lower", cmap="Blues_r", vmin=0.3, vmax=2.6, aspect="auto")
        for (y, x), value in np.ndenumerate(values):
            text = "ends" if np.isnan(value) else ">999" if value > 999 else f"{value:.0f}"
            axes.text(x, y, text, ha="center", va="center", color="white" if value < 20 else "black")
        axes.set_xticks(range(len(FREQUENCIES)), [f"{10 ** (f + 9):.2g}" for f in FREQUENCIES])
        axes.set_yticks(range(len(MASSES)), [f"{mass:g}" for mass in MASSES])
        axes.set_title(f"q = {RATIOS[row]:g}: {titles[column]} from SNR")
        axes.grid(False)
        print(f"q = {RATIOS[row]:g}, {titles[column]}:\n{values.round()}")
    figure.supxlabel(style.FREQUENCY)
    figure.supylabel("log₁₀ of the chirp mass")
    figure.savefig(Path(sys.argv[3]).with_suffix(".png"), dpi=130)


def lalsuite_signal(source, other_spin):
    """As `Waveform.signal`, for a source whose lighter hole has this spin vector."""
    from spin_orbit import evolve

    near, normal, spin = dense_spin.vectors(source)
    binary = source.log10_mc, source.log10_fgw, source.mass_ratio, [spin, other_spin]
    past, future = (evolve(*binary, end, (near, normal)) for end in (-3 * dense_spin.KPC, 4e8))

    def term(times, position):
        pairs = zip(past, future, strict=True)
        state = (
            np.where(times < 0, one(times).T, other(np.abs(times).clip(0, 4e8)).T).T for one, other in pairs
        )
        return dense_spin.term(source, position, *state)

    return lambda _, times, position, kpc: (
        term(times - dense_spin.lag(source, position, kpc), position) - term(times, position)
    )


def unfitted_loss(data, source):
    """Of lnL, by the source's own one-spin waveform, with the best distance and phase in each pulsar."""
    searcher, turns, loss = dataset_b(), np.exp(1j * np.arange(128) * 2 * np.pi / 128), 0.0
    for plain, (near, far) in zip(searcher.plain(data, NOISE), searcher.array.distance_ranges, strict=True):
        lags = dense_spin.lag(source, plain.position, np.linspace(near, far, 21))
        waves = SPINNING.wave(np.array(source), plain.times, plain.position, lags).T
        x, y, rest = (
            plain.template(waves.real),
            plain.template(-waves.imag),
            plain.residuals - plain.earth_term(source),
        )
        forms = [rest @ x, rest @ y, -(x * x).sum(0) / 2, -(x * y).sum(0), -(y * y).sum(0) / 2]
        trig = [turns.real, turns.imag, turns.real**2, turns.real * turns.imag, turns.imag**2]
        loss += rest @ rest / 2 - (np.transpose(forms) @ trig).max()
    return loss


def second(number):
    generator = np.random.default_rng([4, number])
    source = any_source(generator, *generator.uniform([9, -8.2], [9.6, -7.6]), (1.0, 0.3, 0.1)[number % 3])
    direction = generator.standard_normal(3)
    one, two = (lalsuite_signal(source, size * direction / np.linalg.norm(direction)) for size in (0.0, 0.9))
    own = [unfitted_loss(*noise_free(source, signal)[:2]) for signal in (one, two)]
    return [source.mass_ratio, *own, losses(source, two)[0]]


def describe_second(rows):
    rows = np.array(rows)
    for q in np.unique(rows[:, 0]):
        print(f"q = {q}: the median and largest lnL lost, of {np.sum(rows[:, 0] == q)}")
        labels = "to one spin", "to two spins", "to two spins by the best leading-order fit"
        for label, values in zip(labels, rows[rows[:, 0] == q, 1:].T, strict=True):
            print(f"  {label:<45}{np.percentile(values, [50, 100]).round(2)}")


def timed(number):
    generator, row = np.random.default_rng([5, number]), {"snr": (0, 12, 30)[number % 3]}
    source = any_source(generator, *generator.uniform([9, -8.2, 0.1], [9.6, -7.6, 1]))._asdict()
    del source["log10_h"]
    injection = source | {"snr": row["snr"], "snr_definition": "post-fit"} if row["snr"] else None
    pulsars = simulated(injection, dataset="B", noise_seed=number)
    for name, ranges in (("leading", {}), ("spinning", SPIN)):
        start, searcher = time.process_time(), searcher_for(pulsars, source=ranges, search=SEARCH)
        found = searcher.run(searcher.observed).statistics["evidence"]
        row[name] = [time.process_time() - start, found.value, found.error, found.effective_samples]
    return row


def describe_time(rows):
    for row in rows:
        each = (
            "{:.1f} s, ln B {:.2f} +- {:.2f}, {:.0f} samples".format(*row[k]) for k in ("leading", "spinning")
        )
        print(f"SNR {row['snr']:<3}x{row['spinning'][0] / row['leading'][0]:.1f}  ", " | ".join(each))


STUDIES = {
    "calibration": (lambda number: posterior_shares(small_array(), number), describe_calibration),
    "reach": (reach, describe_reach),
    "second": (second, describe_second),
    "time": (timed, describe_time),
}

if __name__ == "__main__":
    with threadpool_limits(1):
        run(STUDIES)
