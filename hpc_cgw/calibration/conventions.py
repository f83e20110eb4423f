"""Ask the data whether the noise dictionary was read in the right normalisations and EQUAD convention.

Chi-squared cannot be relied on for this: a DM process that is far too loud lowers it only a little. The
likelihood can, since it also charges for variance that is not there.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpc_cgw.calibration.fit import has_chromatic_spread
from hpc_cgw.calibration.likelihood import (
    RED_AMPLITUDES,
    Gram,
    red_process,
    spectrum_table,
    white_table,
)
from hpc_cgw.calibration.sparse import SparseLikelihood
from hpc_cgw.constants import Floats
from hpc_cgw.data.names import listing
from hpc_cgw.data.pulsar import Pulsar
from hpc_cgw.data.settings import ReadingOptions
from hpc_cgw.errors import InputError
from hpc_cgw.model.noise.power_laws import NORMALIZATIONS, Process

FAR_BETTER = 20.0  # in lnL; chance gives less than 10, and so can a little unmodelled noise in one pulsar
NEGLIGIBLE_CHANGE = 1e-3  # of a TOA's variance
ROUGH_GAMMAS = np.array([1.0, 3.0, 5.5])
_OTHER = {"enterprise": "temponest", "temponest": "enterprise"}
_EQUAD_POWERS = {"tnequad": -1, "t2equad": 1}  # of EFAC, to turn an EQUAD from the other reading into this


@dataclass(frozen=True, eq=False)
class Evidence:
    """How much better one pulsar fits when its dictionary is read differently, red noise refitted."""

    name: str
    gains: Floats  # in lnL. Rows: DM in each of NORMALIZATIONS. Columns: EQUAD as read, tnequad, t2equad
    chromatic_gain: float = 0.0  # from the other normalisation of scattering, on top of the best of those


class _Trial(NamedTuple):
    """The best other value of one key of [data], and each pulsar's gain in lnL from it."""

    key: str
    value: str
    what: str
    gains: Floats

    @property
    def line(self) -> str:
        return f'{self.key} = "{self.value}"'

    @property
    def wins(self) -> bool:
        """Whether the release as a whole is in this convention: one pulsar cannot overrule the others."""
        total = self.gains.sum()
        return bool(total > FAR_BETTER and total - self.gains.max() > -FAR_BETTER)


def diagnose(pulsar: Pulsar, options: ReadingOptions) -> Evidence:
    """Try the other readings of a pulsar that was loaded with `options`. What is fitted needs no reading."""
    processes = [red_process(pulsar), *pulsar.noise.processes]
    as_read, own = spectrum_table(processes), list(NORMALIZATIONS).index(options.dm_normalization)
    dm = [each.is_dm and "dm" not in options.fit_noise for each in processes]
    scattering = [
        isinstance(each, Process)
        and each.chromatic_index not in (0, 2)
        and "scattering" not in options.fit_noise
        for each in processes
    ]
    whites = {0: white_table(pulsar)} | _other_whites(pulsar, options)
    spectra_differ = any(dm) or any(scattering)
    if len(whites) == 1 and not spectra_differ:
        return Evidence(pulsar.name, np.zeros((len(NORMALIZATIONS), 3)))
    likelihood = SparseLikelihood(pulsar, processes)
    grams = {column: likelihood.gram(white) for column, white in whites.items()}

    def refitted(column: int, spectra: Floats) -> float:
        return likelihood.best_on_grid(grams[column], spectra, 0, np.linspace(*RED_AMPLITUDES, 301))[0]

    rows: list[Floats] = [as_read + _shift(dm, options.dm_normalization, other) for other in NORMALIZATIONS]
    if any(dm) and not has_chromatic_spread(pulsar):  # louder DM noise would gain by absorbing a source
        rows = [np.minimum(row, as_read) for row in rows]
    found = None if spectra_differ else _under_one_red_noise(likelihood, grams, as_read)
    found = found or {
        column: [refitted(column, row) for row in rows[: None if any(dm) else 1]] for column in grams
    }
    values = np.column_stack([np.resize(found.get(column, found[0]), len(rows)) for column in range(3)])
    row, column = divmod(int(values.argmax()), 3)  # the first of equals, and so one that was computed
    shift = _shift(scattering, options.chromatic_normalization, _OTHER[options.chromatic_normalization])
    gain = refitted(column, rows[row] + shift) - values.max() if any(scattering) else 0.0
    return Evidence(pulsar.name, values - values[own, 0], gain)


def _shift(chosen: list[bool], normalization: str, other: str) -> Floats:
    """What the other normalisation adds to the spectra of the chosen processes."""
    return np.outer(chosen, [NORMALIZATIONS[other] - NORMALIZATIONS[normalization], 0.0])


def _under_one_red_noise(
    likelihood: SparseLikelihood, grams: dict[int, Gram], spectra: Floats
) -> dict[int, list[float]] | None:
    """lnL under each white noise and one rough fit of red noise; None if they differ enough to refit it."""
    _, fitted = likelihood.best_on_grid(grams[0], spectra, 0, np.linspace(*RED_AMPLITUDES, 61), ROUGH_GAMMAS)
    values = {column: [likelihood.value(gram, fitted)] for column, gram in grams.items()}
    return values if np.ptp(list(values.values())) < FAR_BETTER / 2 else None


def _other_whites(pulsar: Pulsar, options: ReadingOptions) -> dict[int, Floats]:
    white, others = white_table(pulsar), {}
    efac2, equad2, _ = white[pulsar.backend_index].T
    change = np.abs(efac2 - 1) * equad2 / (efac2 * pulsar.errors**2 + equad2)
    if "white" in options.fit_noise or change.max() < NEGLIGIBLE_CHANGE:
        return {}
    for column, (convention, power) in enumerate(_EQUAD_POWERS.items(), 1):
        if convention != options.equad:
            others[column] = white * white[:, :1] ** np.array([0.0, power, 0.0])
    return others


def judge_conventions(evidence: Sequence[Evidence], options: ReadingOptions, section: str) -> list[str]:
    """Refuse the conventions that one release rejects, unless the user has stated them. Returns warnings."""
    names, trials = [each.name for each in evidence], _trials(evidence, options)

    def finding(trial: _Trial) -> str:
        return (
            f"the {trial.what} fit the data far better in another convention (lnL higher by "
            f"{trial.gains.sum():.0f}, most of all for {names[int(trial.gains.argmax())]})"
        )

    if wrong := [trial for trial in trials if trial.wins and not options.states(trial.key)]:
        raise InputError(
            f"{section}: {'; '.join(map(finding, wrong))}. Add {'these lines' if wrong[1:] else 'this line'} "
            "to that section, or state there the conventions that you want instead:"
            + "".join(f"\n    {trial.line}" for trial in wrong)
        )
    warnings = []
    for trial in trials:
        odd = [names[index] for index in np.flatnonzero(trial.gains > FAR_BETTER + np.log(len(names)))]
        if trial.wins:
            warnings.append(f"{finding(trial)}; yours is obeyed, but consider {trial.line} in {section}")
        elif odd:
            warnings.append(
                f"{listing(odd)}: the {trial.what} fit far better with {trial.line} (lnL higher by up to "
                f"{trial.gains.max():.0f}), but the other pulsars' do not; give these a [[data]] of their "
                "own, or set `fit_noise`"
            )
    return warnings


def _trials(evidence: Sequence[Evidence], options: ReadingOptions) -> list[_Trial]:
    gains = np.array([each.gains for each in evidence])
    total, own = gains.sum(axis=0), list(NORMALIZATIONS).index(options.dm_normalization)
    row, column = np.unravel_index(total.argmax(), total.shape)  # judge each with the other at its best
    dm = [
        _Trial("dm_normalization", value, "DM amplitudes", gains[:, other, column] - gains[:, own, column])
        for other, value in enumerate(NORMALIZATIONS)
        if other != own
    ]
    equad = [
        _Trial("equad", value, "EQUADs", gains[:, row, other] - gains[:, row, 0])
        for other, value in enumerate(_EQUAD_POWERS, 1)
    ]
    value, chromatic = _OTHER[options.chromatic_normalization], [each.chromatic_gain for each in evidence]
    scattering = [_Trial("chromatic_normalization", value, "scattering amplitudes", np.array(chromatic))]
    # Where no value wins, the one of interest is that which some pulsar prefers most.
    return [
        max(values, key=lambda one: (one.wins, one.gains.sum() if one.wins else one.gains.max()))
        for values in (dm, scattering, equad)
    ]
