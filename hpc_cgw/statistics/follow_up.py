"""What `evidence` finds out about a candidate: its rivals, and its part in each pulsar."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple, Self

import numpy as np

from hpc_cgw.constants import Floats
from hpc_cgw.search.follow.dropout import dropout_factors
from hpc_cgw.search.follow.pulsars import COLUMNS, draw_joint
from hpc_cgw.search.follow.rivals import RIVALS, Rivals
from hpc_cgw.search.follow.scene import normalised
from hpc_cgw.search.sampler.sampling import Sampling
from hpc_cgw.statistics.base import Values
from hpc_cgw.statistics.source_samples import as_samples
from hpc_cgw.streams import stream
from hpc_cgw.tabular import number, table
from hpc_cgw.weights import resample

FOLLOWED = 1.0  # ln B above which a candidate is followed up
GROUP = "follow_up/"
FEWEST_SAMPLES = 100
SOURCE = "a source"


@dataclass(frozen=True, eq=False)
class FollowUp:
    """Its samples have equal weights, and are about as many as are independent."""

    rivals: Floats  # (RIVALS, 3): ln of the evidence over noise, its error, and the frequency (Hz)
    tones: Floats  # ln of the evidence for a tone in each pulsar alone
    dropout: Floats  # (pulsars, 2): ln of the factor, and its error
    samples: Floats  # (n, parameters), as `Posterior` has them
    common_samples: Floats  # (n, 2), likewise
    pulsar_samples: Floats  # (pulsars, n, COLUMNS); NaN for what the model lacks
    # (any, 4), for the pulsars that matter most: index, time since tref, mean residual and error, in seconds.
    epochs: Floats = field(default_factory=lambda: np.zeros((0, 4)))
    # Of the processes of [noise] vary: (pulsars, any), padded by ""; and (pulsars, n, as many, 2).
    varied_names: np.ndarray = field(default_factory=lambda: np.zeros((0, 0), dtype=str))
    varied_samples: Floats = field(default_factory=lambda: np.zeros((0, 0, 0, 2)))

    @classmethod
    def of(cls, sampling: Sampling) -> Self:
        """Valid until the sampler prepares other data. Collective."""
        rivals, joint = Rivals.of(sampling), draw_joint(sampling)
        shares, generator = np.exp(normalised(joint.log_weights)), stream(*sampling.integrand.key, 0, "chain")
        count = max(round(1 / (shares @ shares)), FEWEST_SAMPLES)
        rows = generator.permutation(resample(shares, count, generator.random()))
        problem, names = sampling.sampler.problem, np.full(joint.varied.shape[::2], "", dtype=object)
        for row, noise in zip(names, problem.array.catalog.noise, strict=True):
            own = ["dm" if one.is_dm else one.name for one in problem.analysis.noise.varied(noise.processes)]
            row[: len(own)] = own
        samples, common_samples = as_samples(sampling, joint.points[rows])
        return cls(
            rivals=np.array([rivals[name] for name in RIVALS]),
            tones=rivals.singles.each,
            dropout=dropout_factors(sampling, joint),
            samples=samples,
            common_samples=common_samples,
            pulsar_samples=joint.pulsars[:, rows],
            varied_names=names.astype(str),
            varied_samples=joint.varied[:, rows],
        )

    def parameters(self, index: int) -> dict[str, Floats]:
        """One pulsar's samples by name."""
        named = dict(zip(COLUMNS, self.pulsar_samples[index].T, strict=False))
        for k, name in enumerate(self.varied_names[index] if self.varied_names.size else ()):
            named[f"{name}_log10_A"], named[f"{name}_gamma"] = self.varied_samples[index, :, k].T
        return {name: values for name, values in named.items() if np.isfinite(values).all()}

    def to_arrays(self) -> Values:
        return {GROUP + one.name: getattr(self, one.name) for one in fields(self)}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> Self | None:
        """None if they hold none."""
        held = {one.name: arrays[GROUP + one.name] for one in fields(cls) if GROUP + one.name in arrays}
        return cls(**held) if held else None

    def summary(self, names: tuple[str, ...]) -> Values:
        """What it adds to the JSON of `evidence`."""
        values, errors, hertz = (dict(zip(RIVALS, column, strict=True)) for column in self.rivals.T.tolist())
        factors, their_errors = (dict(zip(names, column, strict=True)) for column in self.dropout.T.tolist())
        return {
            "rivals": values,
            "rival_errors": errors,
            "rival_frequencies_nhz": {name: 1e9 * one for name, one in hertz.items()},
            "tone_pulsar": names[int(self.tones.argmax())],
            "dropout": factors,
            "dropout_errors": their_errors,
            "pulsar_posteriors": {
                pulsar: {name: _interval(name, values) for name, values in self.parameters(index).items()}
                for index, pulsar in enumerate(names)
            },
        }


class Explanation(NamedTuple):
    name: str  # as a sentence has it
    value: float
    error: float
    frequency_nhz: float


def explanations(found: Mapping[str, Any]) -> list[Explanation]:
    """The source and any rivals, best first, from the JSON of `evidence`."""
    keys, rows = ("rivals", "rival_errors", "rival_frequencies_nhz"), []
    for key in found.get("rivals", ()):
        name = f"a tone in {found['tone_pulsar']} alone" if key == "tone" else RIVALS[key]
        rows.append(Explanation(name, *(found[column][key] for column in keys)))
    rows.append(Explanation(SOURCE, found["value"], found["error"], found["frequency_nhz"]))
    return sorted(rows, key=lambda row: -row.value)


def describe_follow_up(found: Values) -> list[str]:
    """Blocks of text on the console, from the JSON of `evidence`."""
    if "rivals" not in found:
        return []
    rows = [[name, *map(number, numbers)] for name, *numbers in explanations(found)]
    rivals = table(["explanation", "ln B over noise", "error", "nHz"], rows)
    errors, posteriors = found["dropout_errors"], found["pulsar_posteriors"]
    rows = [
        [name, *map(number, (value, errors[name], posteriors[name]["snr"]["median"]))]
        for name, value in sorted(found["dropout"].items(), key=lambda pair: -pair[1])
    ]
    dropout = table(["pulsar", "ln dropout factor", "error", "median SNR"], rows)
    return [f"What each pulsar adds to ln B\n{dropout}", f"The source and its rivals\n{rivals}"]


def _interval(name: str, values: Floats) -> dict[str, float]:
    """An angle's is about its mean, so it may leave the angle's range."""
    if turns := {"p_phase": 2, "p_anomaly": 1}.get(name):
        centre = np.angle(np.exp(1j * turns * values).sum()) % (2 * np.pi)
        values = (centre + np.angle(np.exp(1j * (turns * values - centre)))) / turns
    return dict(zip(("median", "low", "high"), np.quantile(values, [0.5, 0.05, 0.95]).tolist(), strict=True))
