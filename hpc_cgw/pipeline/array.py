"""The pulsars of a run: read or simulated, with their noise fitted once, and any source added."""

import hashlib
import json
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import TypeVar

from hpc_cgw.calibration import refit_noise
from hpc_cgw.config.sections import Config
from hpc_cgw.data.catalog import Catalog, survey
from hpc_cgw.data.load import load_pulsars
from hpc_cgw.data.pulsar import Pulsar
from hpc_cgw.data.settings import ReadingOptions
from hpc_cgw.parallel import Group, balance
from hpc_cgw.pipeline.kept import Kept
from hpc_cgw.pipeline.listener import Listener
from hpc_cgw.simulation.dataset import simulate
from hpc_cgw.simulation.injection import Injection
from hpc_cgw.simulation.settings import InjectionSettings

T = TypeVar("T")
Loader = Callable[[], Iterable[Pulsar]]


@dataclass(frozen=True, eq=False)
class Array:
    """`load()` yields the same pulsars on every call, one at a time."""

    load: Loader
    catalog: Catalog
    reading: ReadingOptions | None  # None for a simulation
    injection: Injection | None = None  # already in the residuals
    recipe: str | None = None  # the checksum of the residuals before the injection, and of its settings

    def with_source(self, injection: Injection, recipe: InjectionSettings) -> "Array":
        """The array with this source added to its residuals."""

        def load() -> Iterator[Pulsar]:
            for index, pulsar in enumerate(self.load()):
                yield replace(pulsar, residuals=pulsar.residuals + injection.delays(index, pulsar.toas))

        text = json.dumps(recipe.model_dump(exclude_defaults=True), sort_keys=True)
        checksum = _checksum(*(_checksum(one, text) for one in self.catalog.residual_checksums))
        catalog = replace(self.catalog, residual_checksums=survey(load()).residual_checksums)
        return replace(self, load=load, catalog=catalog, injection=injection, recipe=checksum)


def open_array(config: Config, world: Group, listener: Listener) -> Array:
    """The array of [data] or [simulation], before any injection. Collective."""
    data, simulation = config.data, config.simulation
    if simulation is not None:
        return Array(lambda: simulate(simulation), survey(simulate(simulation)), None)
    assert data is not None
    return real_array(Kept(lambda: load_pulsars(data), world.size), data, world, listener)


def real_array(read: Loader, options: ReadingOptions, world: Group, listener: Listener) -> Array:
    """Validate all the pulsars, and then make the costly noise fits that `options` ask for. Collective."""
    array = Array(read, survey(read()), options)
    if options.fit_noise:

        def fit(pulsar: Pulsar) -> tuple:
            fitted = refit_noise(pulsar, options.fit_noise)
            return fitted.noise, fitted.notes

        fits = map_pulsars(fit, array, world, listener, "fitting noise")

        def load() -> Iterator[Pulsar]:
            for pulsar, (noise, notes) in zip(read(), fits, strict=True):
                yield replace(pulsar, noise=noise, notes=notes)

        checksums = _checksums_of_fit(array.catalog, options.fit_noise)
        array = Array(load, replace(survey(load()), array_checksums=checksums), options)
    for note in array.catalog.notes:
        listener.warn(note)
    return array


def _checksums_of_fit(catalog: Catalog, parts: Iterable[str]) -> tuple[str, ...]:
    """Name fitted noise by what was fitted: its last digits may differ between the nodes of a cluster."""
    pairs = zip(catalog.array_checksums, catalog.residual_checksums, strict=True)
    return tuple(_checksum(*pair, *sorted(set(parts))) for pair in pairs)


def _checksum(*words: str) -> str:
    return hashlib.sha256(" ".join(words).encode()).hexdigest()


def map_pulsars(
    task: Callable[[Pulsar], T], array: Array, world: Group, listener: Listener, stage: str
) -> list[T]:
    """Run `task` once for each pulsar, spread over the ranks, and give every rank all the answers."""
    count, mine = len(array.catalog.names), {}
    shares = balance(array.catalog.toa_counts.tolist(), world.size)
    for index, pulsar in enumerate(array.load() if shares[world.rank] else ()):
        if index in shares[world.rank]:
            listener.progress(stage, index, count)
            mine[index] = task(pulsar)
    answers = {index: answer for part in world.allgather(mine) for index, answer in part.items()}
    return [answers[index] for index in range(count)]
