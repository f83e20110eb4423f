import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hpc_cgw.errors import InputError
from hpc_cgw.parallel import Capacity, Group, Level, ParallelSettings, balance, plan_layout
from hpc_cgw.parallel.plan import LEVELS, Divider

SWARM = Capacity(1, 4, 40, 30)
capacities = st.builds(Capacity, *[st.integers(1, 9)] * 4)
seeded = settings(derandomize=True, deadline=None, database=None, max_examples=200)


def counts(ranks, capacity, **forced):
    return [most for _, most in plan_layout(ranks, capacity, ParallelSettings(**forced)).groups.values()]


def places(divider, ranks, level=0):
    """Every rank's (index, count) at each level."""
    if level == len(LEVELS):
        assert ranks == 1
        return [()]
    sizes = divider.sizes(level, ranks)
    assert sum(sizes) == ranks
    return [
        ((i, len(sizes)), *rest) for i, size in enumerate(sizes) for rest in places(divider, size, level + 1)
    ]


@pytest.mark.parametrize(
    ("ranks", "capacity", "forced", "expected"),
    [
        (64, SWARM, {}, [1, 4, 16, 1]),
        (64, Capacity(100, 4, 40, 30), {}, [64, 1, 1, 1]),
        (320, SWARM, {}, [1, 4, 40, 2]),
        (64, Capacity(1, 1, 2, 4), {}, [1, 1, 16, 4]),
        (64, SWARM, {"pulsars": 2}, [1, 4, 8, 2]),
        (6, SWARM, {"particles": 3}, [1, 2, 3, 1]),
        (7, SWARM, {"runs": 1, "particles": 1}, [1, 1, 1, 7]),
        (2, Capacity(1, 1, 50, 30), {"realizations": 2}, [1, 1, 2, 1]),
    ],
)
def test_outer_levels_fill_first(ranks, capacity, forced, expected):
    assert counts(ranks, capacity, **forced) == expected


@pytest.mark.parametrize(
    ("ranks", "forced", "cause"),
    [
        (7, {"pulsars": 2}, "a multiple of 2 ranks"),
        (2, {"runs": 2, "particles": 2}, "at least 4 ranks"),
        (4, {"realizations": 1, "runs": 1, "particles": 1, "pulsars": 2}, "exactly 2 ranks"),
        (31, {"pulsars": 31}, "31 ranks along pulsars, which can use 30"),
        (7, {"particles": 1, "pulsars": 1}, "7 ranks along runs, which can use 4"),
    ],
)
def test_values_that_cannot_fit_are_refused(ranks, forced, cause):
    with pytest.raises(InputError, match=rf"\[parallel\] .*{cause}, and the job has {ranks}"):
        counts(ranks, SWARM, **forced)


@seeded
@given(st.integers(1, 300), capacities)
def test_any_rank_count_gets_a_place_for_every_rank(ranks, capacity):
    found = places(Divider(ranks, capacity, ParallelSettings()), ranks)
    assert len(set(found)) == ranks
    for place in found:
        assert all(place[level][1] <= capacity[level] for level in (0, 1, 3))


@seeded
@given(st.tuples(*[st.integers(1, 4)] * 4), st.sets(st.sampled_from(LEVELS)))
def test_forced_values_are_kept(grid, names):
    forced = {name: count for name, count in zip(LEVELS, grid, strict=True) if name in names}
    ranks = math.prod(grid)
    for place in places(Divider(ranks, Capacity(*grid), ParallelSettings(**forced)), ranks):
        assert all(place[LEVELS.index(name)][1] == count for name, count in forced.items())


@seeded
@given(st.integers(0, 50), st.integers(1, 12))
def test_shares_are_contiguous_and_balanced(items, count):
    shares = [Level(index, count, Group.alone()).share(items) for index in range(count)]
    assert [item for share in shares for item in share] == list(range(items))
    assert max(map(len, shares)) - min(map(len, shares)) <= 1


@seeded
@given(st.lists(st.integers(0, 100), min_size=1, max_size=30), st.integers(1, 8))
def test_balance_deals_every_pulsar_once_and_evenly(costs, count):
    shares = balance(costs, count)
    assert sorted(index for share in shares for index in share) == list(range(len(costs)))
    loads = [sum(costs[index] for index in share) for share in shares]
    assert max(loads) - min(loads) <= max(costs)
    assert all(shares) or count > len(costs)
