"""Start a search or a study, for the command line and the Python API alike."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from hpc_cgw.config.sections import Config
from hpc_cgw.errors import InputError
from hpc_cgw.parallel import Group, world
from hpc_cgw.pipeline import studies
from hpc_cgw.pipeline.array import Array, open_array
from hpc_cgw.pipeline.catalog import catalog_recipe
from hpc_cgw.pipeline.limit import limit_config, limit_rows, limit_study
from hpc_cgw.pipeline.listener import Listener
from hpc_cgw.pipeline.outputs import require_new, require_writable
from hpc_cgw.pipeline.provenance import matching_background
from hpc_cgw.pipeline.run import Run
from hpc_cgw.pipeline.search import search
from hpc_cgw.pipeline.studies import Recipe
from hpc_cgw.results.ledger import Header, Ledger, read_header, read_ledger
from hpc_cgw.results.search_file import SearchRecord
from hpc_cgw.results.shard import Shard
from hpc_cgw.statistics.table import statistic
from hpc_cgw.studies import catalog
from hpc_cgw.studies.runner import Progress, run_study

STUDIES = {
    "background": Recipe(studies.background_study, lambda config: config.background.realizations),
    "scrambles": Recipe(studies.scrambles_study, lambda config: config.background.realizations),
    "tail": Recipe(studies.tail_study, lambda config: config.background.realizations),
    "campaign": Recipe(studies.campaign_study, lambda config: config.campaign.size),
    "limit": Recipe(limit_study, limit_rows, limit_config),
    "uncertainty": Recipe(
        studies.uncertainty_study, lambda config: config.uncertainty.realizations, studies.uncertainty_config
    ),
}


@dataclass(frozen=True)
class Job:
    """What a user asks for. Its methods are collective."""

    config: Config
    listener: Listener
    origin: Path | None = None  # the configuration's file
    background: Path | None = None
    overwrite: bool = False
    shard: Shard = field(default_factory=Shard)
    opener: Callable[[Config, Group, Listener], Array] = open_array

    def kind(self, command: str) -> str:
        """The kind of study that a command makes of this configuration."""
        if self.config.candidates:
            if command != "search" or self.background:
                raise InputError(
                    "[target] catalog: only `search` takes a catalogue, and it draws its own noise; "
                    "for another command or --background, give one candidate by the other keys of [target]"
                )
            return catalog.KIND
        kind = self.config.background.kind
        return kind if command == "background" and kind != "noise" else command

    def recipe(self, kind: str) -> Recipe:
        """How that kind of study is set up."""
        return catalog_recipe(self.config, self.listener) if kind == catalog.KIND else STUDIES[kind]

    def search(self, output: Path | None) -> SearchRecord:
        """Search the data."""
        if output is not None:
            world().on_leader(lambda: require_new(output, self.overwrite, [self.origin, self.background]))
        config = self._holding(_header(self.background))
        return search(self.set_up(config), output, self.background, self.overwrite)

    def study(self, kind: str, output: Path) -> Callable[[], Ledger]:
        """Compute the rows that `output` lacks. Returns its reader, which any one rank may call."""
        world().on_leader(lambda: require_writable(output, [self.origin, self.background]))
        stored = _header(None if self.overwrite else output) or _header(self.background)
        recipe = self.recipe(kind)
        config = recipe.configure(self._holding(stored))
        run = self.set_up(config, max(len(self.shard.numbers(recipe.rows(config))), 1))
        ranking = matching_background(self.background, run, scrambles_too=False)[1] if self.background else {}
        study, announced = recipe.build(run, self.shard), False

        def progress(state: Progress) -> None:
            nonlocal announced
            if not announced:
                self.listener.say(f"{run.layout.plan}; {state.writer}")
                if state.resumed:
                    self.listener.say(f"{output} already holds {state.resumed} of {state.total} realizations")
                announced = True
            self.listener.progress(kind, state.done + state.failed, state.total)

        def read() -> Ledger:
            # With this run's configuration, whose false-alarm probabilities and confidence may be new.
            ledger = read_ledger(output)
            header = replace(ledger.header, metadata=study.header.metadata)
            return replace(ledger, header=header, background=ranking)

        run_study(output, study.header, study.compute, run.layout, self.overwrite, progress)
        return read

    def set_up(self, config: Config, rows: int = 1) -> Run:
        """Read the pulsars, and lay out the ranks for so many searches."""
        return Run(config, self.opener(config, world(), self.listener), world(), self.listener, rows)

    def _holding(self, stored: Header | None) -> Config:
        """Without a `statistics` key, a stored study goes on with the statistics that it holds."""
        mine, theirs = self.config.search, stored.identity.get("search", {}) if stored else {}
        if mine.statistics is not None or theirs.get("method") != mine.method:
            return self.config
        return self.config.with_statistics(*(statistic(name).name for name in theirs["statistics"]))


def _header(path: Path | None) -> Header | None:
    def read() -> Header | None:
        with suppress(InputError):  # whatever is wrong with the file is said where it is used
            return read_header(path) if path else None
        return None

    return world().on_leader(read)
