"""Join the pulsars of each [[data]], a release with its own noise files and conventions."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from hpc_cgw.data.limits import require_count
from hpc_cgw.data.load import Roster, load_pulsars
from hpc_cgw.data.pulsar import Pulsar
from hpc_cgw.data.settings import DataSettings, section_name
from hpc_cgw.errors import InputError


def load_releases(releases: Sequence[DataSettings]) -> Iterator[Pulsar]:
    """Yield the pulsars of one release after another. Those that two of them hold are refused at the end."""
    roster, repeats = Roster(), []
    for release, settings in enumerate(releases):
        section = section_name(release, len(releases))
        for pulsar in load_pulsars(settings):
            if twins := roster.twins(pulsar.name, pulsar.position):
                repeats.append(f"{twins[0]} in {roster.origins[twins[0]]} is {pulsar.name} in {section}")
                continue
            roster.enter(pulsar.name, section, pulsar.position)
            require_count("[[data]]", len(roster.origins))
            yield replace(pulsar, release=release)
    if repeats:
        raise InputError(
            "[[data]]: a pulsar that is counted twice would pass its noise off as a signal, and "
            f"{'; '.join(repeats)}. Which do you keep? Name the other in the `exclude` of its [[data]]"
        )
