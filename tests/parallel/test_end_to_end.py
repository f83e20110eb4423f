"""The real commands on a tiny array: every layout, writer and interruption gives the bits of one rank."""

import json
import re
import signal
import time
from pathlib import Path

import pytest
from parallel.launching import finish, mpi, send

from hpc_cgw.results.ledger import read_ledger
from hpc_cgw.results.search_file import read_search

COMMANDS = Path(__file__).with_name("commands.py")
STALLED = Path(__file__).with_name("stalled.py")
CONFIG = """
simulation = { pulsars = 7, cadence_days = 120, red_components = 4 }
injection = { snr = 10 }
source = { log10_fgw = [-8.05, -7.95], log10_mc = [9.0, 9.3] }
swarm = { particles = 18, iterations = 20, runs = 3 }
background = { realizations = 9 }
"""
METHODS = {
    "swarm": ["search.method='swarm'", "search.statistics=['glrt', 'fp', 'fe']"],
    "scan": ["search.statistics=['averaged', 'glrt']", "search.effort=0.25", "background.realizations=3"],
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("end_to_end")
    (folder / "tiny.toml").write_text(CONFIG)
    return folder


def command(name, method, output, *settings):
    sets = [word for setting in [*METHODS[method], *settings] for word in ("--set", setting)]
    return [name, "tiny.toml", "--output", str(output), "--json", *sets]


def start(folder, ranks, *commands, hdf5="serial"):
    return mpi(hdf5).start(ranks, COMMANDS, json.dumps(commands), cwd=folder)


def numbers(job):
    """What each command of a job printed, less what may differ."""
    summaries = [json.loads(line) for line in finish(job).stdout.splitlines()]
    return [{key: summary.get(key) for key in ("null", "statistics", "tref")} for summary in summaries]


def await_file(job, ready):
    while not ready():
        assert job.poll() is None, finish(job)
        time.sleep(0.01)


@pytest.fixture(scope="module")
def one_rank(folder):
    cases = [(name, method) for name in ("search", "background") for method in METHODS]
    job = start(folder, 1, *(command(name, method, f"{name}-{method}.h5") for name, method in cases))
    return dict(zip(cases, numbers(job), strict=True))


@pytest.mark.parametrize(
    ("ranks", "layouts"),
    [
        (2, [["runs=2"], ["particles=2"], ["pulsars=2"]]),
        (3, [[], ["particles=3"]]),
        (7, [[], ["runs=2", "particles=2"]]),
    ],
)
def test_a_search_does_not_depend_on_the_layout(folder, one_rank, tmp_path, ranks, layouts):
    cases = [(method, [f"parallel.{key}" for key in layout]) for method in METHODS for layout in layouts]
    commands = [
        command("search", method, tmp_path / f"{n}.h5", *keys) for n, (method, keys) in enumerate(cases)
    ]
    for case, found in zip(cases, numbers(start(folder, ranks, *commands)), strict=True):
        assert found == one_rank["search", case[0]], case


@pytest.mark.parametrize(
    ("hdf5", "ranks", "settings"),
    [("serial", 3, ["parallel.realizations=2"]), ("serial", 8, []), ("mpio", 2, [])],
)
def test_a_background_does_not_depend_on_ranks_or_writer(folder, one_rank, tmp_path, hdf5, ranks, settings):
    commands = [command("background", method, tmp_path / method, *settings) for method in METHODS]
    for method, found in zip(METHODS, numbers(start(folder, ranks, *commands, hdf5=hdf5)), strict=True):
        assert found == one_rank["background", method]
        whole = read_ledger(folder / f"background-{method}.h5")
        assert whole.done.all()
        assert read_ledger(tmp_path / method).rows.tobytes() == whole.rows.tobytes()


def test_the_evidence_does_not_depend_on_the_ranks(folder, tmp_path):
    """Its samples too, in a search, and its rows in a background."""
    keys = ["search.statistics=['evidence', 'robust']", "evidence.samples=100", "background.realizations=2"]
    keys += ["simulation.pulsars=5", "noise.common_log10_A=[-16, -15.5]", "injection.snr=18"]
    keys += ["source.log10_fgw=[-8.3, -7.95]"]  # three bands
    found = []
    for ranks, layout in ((1, []), (2, ["parallel.pulsars=2"]), (3, ["parallel.particles=2"])):
        files = {name: tmp_path / f"{name}{ranks}.h5" for name in ("search", "background")}
        job = start(
            folder, ranks, *(command(name, "scan", file, *keys, *layout) for name, file in files.items())
        )
        printed, posterior = numbers(job), read_search(files["search"]).result.statistics["evidence"]
        followed = posterior.follow_up.to_arrays().values()
        arrays = (
            *followed,
            posterior.samples,
            posterior.weights,
            posterior.sky_limits,
            read_ledger(files["background"]).rows,
        )
        found.append((printed, [array.tobytes() for array in arrays]))
    assert found[0] == found[1] == found[2]
    assert None not in found[0][0][1]["statistics"]["robust"]["values"]


def test_nor_does_that_of_a_source_too_loud_for_the_first_tables(folder, tmp_path):
    keys = ["search.statistics=['evidence']", "simulation.pulsars=5", "campaign.snr=[90]"]
    keys += ["campaign.realizations=2", "simulation.cadence_days=30", "simulation.red_components=30"]
    keys += ["source.log10_fgw=[-7.6, -7.3]", "injection.log10_fgw=-7.45"]
    keys += ["source.log10_mc=[8, 9]", "injection.log10_mc=8.6"]
    rows = []
    for ranks, layout in ((1, []), (2, ["parallel.pulsars=2"])):
        numbers(
            start(
                folder, ranks, command("campaign", "scan", file := tmp_path / f"{ranks}.h5", *keys, *layout)
            )
        )
        rows.append(read_ledger(file).rows["evidence"].tolist())
    assert rows[0] == rows[1]
    assert min(rows[0]) > 30


def test_shards_that_were_killed_and_resumed_merge_to_the_same_background(folder, one_rank, tmp_path):
    files = [str(tmp_path / f"{part}.h5") for part in range(2)]
    shards = [[*command("background", "swarm", file), "--shard", f"{n}/2"] for n, file in enumerate(files)]
    endless = command("background", "swarm", tmp_path / "endless.h5", "background.realizations=9999")
    job = start(folder, 1, [*shards[0], "--set", "background.realizations=1"], *shards, endless)
    try:
        await_file(job, lambda: Path(files[0]).exists() and read_ledger(files[0]).done.sum() >= 2)
    finally:
        send(job, signal.SIGKILL)
    finish(job, -signal.SIGKILL)
    merge = ["merge", *files, "--output", str(tmp_path / "merged.h5"), "--json"]
    assert numbers(start(folder, 2, *shards, merge))[-1] == one_rank["background", "swarm"]


@pytest.mark.parametrize(
    ("ranks", "signalled", "owner", "method"),
    [
        (1, slice(None), "bank:TableMaker", "__init__"),
        (2, slice(None), "tables:Tables", "terms"),
        (2, slice(1, 2), "tables:Tables", "__init__"),
    ],
)
def test_a_signal_does_not_wait_for_a_stage_to_end(folder, tmp_path, ranks, signalled, owner, method):
    words = command("search", "scan", "found.h5", "search.statistics=['evidence']")
    words[1] = folder / words[1]
    job = mpi().start(ranks, STALLED, f"hpc_cgw.search.sampler.{owner}", method, *words, cwd=tmp_path)
    assert job.stdout.readline(), finish(job)
    send(job, signal.SIGTERM, signalled)
    assert finish(job, status=75).stderr.count("run the same command again") == 1
    left = [file.name for file in tmp_path.iterdir()]
    assert left == ["found.h5.lock"] * (signalled != slice(None))  # which the next job takes over


def test_a_signalled_swarm_continues_on_other_ranks(folder, tmp_path):
    long, whole = (command("search", "swarm", tmp_path / n, "swarm.iterations=400") for n in ("a", "b"))
    job = start(folder, 2, long)
    while "swarm:" not in (line := job.stderr.readline()):
        assert line, finish(job)
    send(job, signal.SIGUSR1)
    assert finish(job, status=75).stderr.count("swarm saved") == 1
    assert not (tmp_path / "a").exists()
    job = finish(start(folder, 1, long, whole))
    resumed, uninterrupted = (json.loads(line)["statistics"] for line in job.stdout.splitlines())
    assert resumed == uninterrupted
    assert int(re.findall(r"swarm: (\d+)/400", job.stderr)[0]) > int(re.findall(r"\d+", line)[0])
    assert sorted(file.name for file in tmp_path.iterdir()) == ["a", "b"]
