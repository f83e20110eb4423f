"""The loop, on integrals over the unit cube whose values are known."""

import numpy as np
import pytest
from scipy.special import logsumexp

from hpc_cgw.integrator.annealing import Annealing
from hpc_cgw.integrator.estimates import Draws, Groups
from hpc_cgw.integrator.goal import Goal
from hpc_cgw.integrator.loop import _weigh, integrate
from hpc_cgw.integrator.samples import Samples
from hpc_cgw.integrator.space import Space

SIZE = 5
GOAL = Goal(lambda found: found.errors()[0] / 0.05, 0, 2, 3000, 500, (100_000, 20_000))


class Cube:
    """Its own chart, and a flat proposal."""

    periods, shares = np.zeros(SIZE), np.ones(1)

    def coordinates(self, points):
        return np.ascontiguousarray(points.T), np.zeros(len(points))

    def locate(self, coordinates):
        rows = np.flatnonzero(((coordinates > 0) & (coordinates < 1)).all(axis=0))
        return coordinates.T[rows], rows

    def widths(self, points, snr):
        return np.outer(0.3 / snr, np.ones(SIZE))

    def draw(self, counts, generator):
        return generator.random((counts[0], SIZE)), np.zeros(counts[0], dtype=int)

    def densities(self, cloud):
        return np.ones((1, len(cloud.points)))


class Rungs:
    def __init__(self, exact, rough=None, finer=None):
        self.exact, self.rough, self._finer = exact, rough or exact, finer

    def refined(self, samples):
        return self._finer


def peak(centre, width, log_mass, bend=0.0):
    """ln of a Gaussian of this mass, which `bend` shears into a banana of the same mass."""

    def values(points):
        offsets = (points - centre) / width
        offsets[:, 1] -= bend * (offsets[:, 0] ** 2 - 1)
        return log_mass - (offsets**2).sum(axis=1) / 2 - SIZE * np.log(width * np.sqrt(2 * np.pi))

    return values


def added(*parts):
    return lambda points: logsumexp([part(points) for part in parts], axis=0)


def floor(points):
    return np.zeros(len(points))


def noisy(rung, scatter):
    generator = np.random.default_rng(9)
    return lambda points: rung(points) + generator.normal(-(scatter**2) / 2, scatter, len(points))


def run(ladder, seed=0, goal=GOAL, **options):
    cube = Cube()
    space = Space(cube, lambda points: (2 * points[:, 0]).astype(int))
    return integrate(space, lambda _: [cube], ladder, goal, np.random.default_rng(seed), **options)


NARROW = peak(0.4, 0.002, 500)
TWO = added(peak(0.3, 0.04, 4), peak(0.7, 0.05, 4), floor)
CASES = {
    "two peaks on a floor": (Rungs(TWO), np.log(2 * np.exp(4) + 1)),
    "a narrow peak": (Rungs(NARROW), 500),
    "a banana": (Rungs(peak(0.3, 0.02, 30, bend=1.0)), 30),
    "noisy exact values": (Rungs(noisy(TWO, 0.7), TWO), np.log(2 * np.exp(4) + 1)),
    "a rough peak in the wrong place": (Rungs(NARROW, peak(0.403, 0.002, 510)), 500),
}


@pytest.mark.parametrize("case", CASES)
def test_values_scatter_about_the_truth_by_their_errors(case):
    ladder, truth = CASES[case]
    found = [run(ladder, seed) for seed in range(12)]
    pulls = np.array([(one.samples.log_total - truth) / one.error for one in found])
    assert 0.45 < np.sqrt(np.mean(pulls**2)) < 1.6 and np.abs(pulls).max() < 4
    assert all(one.shortfall <= 1 and not one.alone for one in found)


@pytest.mark.parametrize("case", ["two peaks on a floor", "a banana", "noisy exact values"])
def test_annealed_values_scatter_about_the_truth_by_their_errors(case):
    (ladder, truth), goal = (
        CASES[case],
        Goal(lambda found: found.errors()[0] / 0.15, 0, 6, 3000, 300, (1e6, 5e3)),
    )
    found = [run(ladder, seed, goal, drawing=Annealing) for seed in range(8)]
    pulls = np.array([(one.samples.log_total - truth) / one.error for one in found])
    assert 0.4 < np.sqrt(np.mean(pulls**2)) < 1.8 and all(one.shortfall <= 1 for one in found)


def test_noise_in_the_exact_values_is_no_reason_to_adapt_on_them():
    found = run(Rungs(noisy(NARROW, 1.7), NARROW), goal=GOAL._replace(effective=400, budgets=(2e5, 4e4)))
    assert found.estimate.unevenness > 10 and found.samples.effective > 400
    assert found.samples.log_total == pytest.approx(500, abs=4 * found.error)


def test_a_heavy_draw_that_is_underrated_is_no_reason_to_pick_all_the_others():
    count, generator = 20_000, np.random.default_rng(0)
    points, first = generator.random((count, SIZE)), np.arange(count) == 0
    samples = Samples(points, np.zeros(count), np.log(300.0) * first)
    draws = Draws(samples, np.zeros(count, dtype=int), np.array([float(count)]), np.ones((2, count)))
    ladder = Rungs(lambda at: np.log(2) * (at[:, 0] == points[0, 0]))
    space, goal = Space(Cube(), lambda at: np.zeros(len(at), dtype=int)), GOAL._replace(effective=1500)
    picks = _weigh(space, draws, ladder, goal, None, generator, False, False)[0]
    assert goal.shortfall(picks) > 1 and len(picks.rows) < count / 4


def test_a_false_peak_on_the_rough_rung_changes_nothing():
    found = run(Rungs(TWO, added(TWO, peak(0.5, 0.03, 12))))
    assert found.samples.log_total == pytest.approx(CASES["two peaks on a floor"][1], abs=4 * found.error)
    assert found.error < 0.1


def test_a_ladder_is_refined_before_its_exact_rung_is_adapted_on():
    counts = []
    exact = lambda points: counts.append(len(points)) or NARROW(points)  # noqa: E731
    finer = Rungs(exact, NARROW)
    found = run(Rungs(exact, peak(0.405, 0.002, 480), finer))
    assert found.ladder is finer and sum(counts) < 200
    assert found.samples.log_total == pytest.approx(500, abs=0.2)


def test_a_false_peak_of_a_refined_ladder_does_not_lose_the_true_one():
    true = added(peak(0.4, 0.02, 20), floor)
    spoilt = Rungs(true, added(true, peak(0.7, 0.03, 60)), Rungs(true, floor))
    found = [run(Rungs(true, added(peak(0.4, 0.03, 12), floor), spoilt), seed) for seed in range(8)]
    assert [one.samples.log_total for one in found] == pytest.approx([20] * 8, abs=0.25)


def test_the_samples_asked_for_are_reached_and_each_group_has_its_error():
    halves = Groups(2, lambda points: (points[:, 0] > 0.5).astype(int))
    found = run(CASES["noisy exact values"][0], goal=GOAL._replace(effective=1500))
    assert found.samples.effective >= 1500
    totals = [found.samples.take(halves.of(found.samples.points) == k).log_total for k in range(2)]
    errors = found.estimate.errors(halves)
    assert (np.abs(np.array(totals) - np.log(np.exp(4) + 0.5)) < 4 * errors).all() and errors.max() < 0.06


def test_at_its_budget_it_says_that_the_goal_is_not_met():
    counts = []
    exact = lambda points: counts.append(len(points)) or noisy(NARROW, 6.0)(points)  # noqa: E731
    found = run(Rungs(exact, NARROW), goal=GOAL._replace(budgets=(30_000, 12_000)))
    assert found.shortfall > 4 and found.error > 0.2 and sum(counts) < 2 * 12_000


def test_a_budget_is_spent_on_many_refits():
    sizes = []
    rough = lambda points: sizes.append(len(points)) or TWO(points)  # noqa: E731
    run(Rungs(TWO, rough), goal=GOAL._replace(effective=1e6, budgets=(200_000, 100)))
    assert sum(sizes) > 100_000 and max(sizes) < 20_000


def test_a_peak_that_one_replicate_alone_has_found_is_not_called_converged():
    cube, hidden = Cube(), peak(0.6, 1e-4, 8)

    class Lucky(Cube):
        def draw(self, counts, generator):
            return generator.uniform(0.6 - 5e-4, 0.6 + 5e-4, (counts[0], SIZE)), np.zeros(
                counts[0], dtype=int
            )

        def densities(self, cloud):
            return (np.abs(cloud.points - 0.6) < 5e-4).all(axis=1)[None] * 1e3**SIZE

    starts = iter([[cube, Lucky()]])
    space = Space(cube, lambda points: np.zeros(len(points), dtype=int))
    ladder = Rungs(added(hidden, floor))
    found = integrate(space, lambda _: next(starts, [cube]), ladder, GOAL, np.random.default_rng(0))
    assert found.alone > 0.9 and found.error > 0.9 and found.samples.log_total == pytest.approx(8, abs=0.3)
