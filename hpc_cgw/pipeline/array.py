"""The pulsars of a run: read or simulated, with their noise fitted once, and any source added."""

import hashlib
import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

from hpc_cgw.calibration import diagnose, judge_conventions, refit_noise
from hpc_cgw.calibration.varied import refit_spectra
from hpc_cgw.config.sections import Config
from hpc_cgw.data.catalog import Catalog, survey
from hpc_cgw.data.pulsar import NoiseModel, Pulsar
from hpc_cgw.data.releases import load_releases
from hpc_cgw.data.settings import ReadingOptions, section_name
from hpc_cgw.likelihood.settings import NoiseSettings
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
    reading: Sequence[ReadingOptions] | None  # of each release; None for a simulation
    injection: Injection | None = None  # already in the residuals
    recipe: str | None = None  # the checksum of the residuals before the injection, and of its settings
    stated: Sequence[NoiseModel] = ()  # each pulsar's noise before any of it was fitted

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
    return real_array(Kept(lambda: load_releases(data), world.size), data, config.noise, world, listener)


def real_array(
    read: Loader, releases: Sequence[ReadingOptions], noise: NoiseSettings, world: Group, listener: Listener
) -> Array:
    """Validate the pulsars, fit their noise if asked, and judge each release's conventions. Collective."""
    array = Array(read, survey(read()), releases)
    if noise.vary or any(options.fit_noise for options in releases):
        array = _with_fitted_noise(array, releases, noise, world, listener)
    for note in array.catalog.notes:
        listener.warn(note)
    found = map_pulsars(
        lambda one: (one.release, diagnose(one, releases[one.release])),
        array,
        world,
        listener,
        "checking noise",
    )
    for index, options in enumerate(releases):
        evidence = [one for release, one in found if release == index]
        for warning in judge_conventions(evidence, options, section_name(index, len(releases))):
            listener.warn(warning)
    return array


def _with_fitted_noise(
    array: Array,
    releases: Sequence[ReadingOptions],
    settings: NoiseSettings,
    world: Group,
    listener: Listener,
) -> Array:
    def fit(pulsar: Pulsar) -> tuple:
        fitted = refit_noise(pulsar, parts := releases[pulsar.release].fit_noise)
        fitted = refit_spectra(fitted, varied := settings.varied(fitted.noise.processes))
        return fitted.noise, fitted.notes, [*parts, *(f"varied {one.name}" for one in varied)]

    fits = map_pulsars(fit, array, world, listener, "fitting noise")

    def load() -> Iterator[Pulsar]:
        for pulsar, (noise, notes, _) in zip(array.load(), fits, strict=True):
            yield replace(pulsar, noise=noise, notes=notes)

    # Fitted noise is named by what was fitted: its last digits may differ between the nodes of a cluster.
    each = zip(array.catalog.array_checksums, array.catalog.residual_checksums, fits, strict=True)
    checksums = tuple(
        _checksum(fixed, residuals, *sorted(set(parts))) if parts else fixed
        for fixed, residuals, (*_, parts) in each
    )
    return Array(
        load, replace(survey(load()), array_checksums=checksums), releases, stated=array.catalog.noise
    )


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
