"""The result of `evidence`: ln B, and weighted samples of the posterior with what follows from them."""

import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from hpc_cgw.constants import Floats
from hpc_cgw.data.pulsar import Pulsar
from hpc_cgw.likelihood.compress import RedBasis
from hpc_cgw.model.waveforms import AnySource, waveform_of
from hpc_cgw.search.sampler.models import KINDS
from hpc_cgw.statistics.base import Finding, Values, by_pulsar, read_fields, sky_degrees, summarize_source
from hpc_cgw.statistics.dominance import dominant_pulsar
from hpc_cgw.statistics.epochs import cleaned_epochs
from hpc_cgw.statistics.follow_up import FollowUp
from hpc_cgw.statistics.source_samples import COMMON, SourceSamples, interval

MODEL_COLUMNS = ("noise", "noise_error", "source", "source_error")
BAND_COLUMNS = ("low_nhz", "high_nhz", "value", "error", "strain_limit")


@dataclass(frozen=True, eq=False)
class Posterior(SourceSamples, Finding):
    """In a study's rows the samples are few, and there are no limits."""

    value: float  # ln B
    error: float  # its Monte Carlo standard error
    source: AnySource  # the sample of highest likelihood in the posterior's heaviest mode
    terms: Floats | None  # each pulsar's ln ratio there; None where no source stands out
    null_common: Floats  # (cells, 3): log10_A, gamma and probability of the common process under H0
    bands: Floats  # (bands, 5): BAND_COLUMNS
    sky_limits: Floats  # (pixels, 3): cos_gwtheta, gwphi and the limit on the strain, in one band
    sky_limits_band: int  # which; -1 if there are none
    chirp_mass_limit: float  # solar masses; NaN unless the distance stands for the strain
    missing_common: float  # ln B of a common process that the model lacks; NaN if not preferred
    models: Floats  # (kinds of common process, 4): MODEL_COLUMNS; empty without correlations
    sources: Floats  # (n, 2 + parameters): ln B given the others, its error, the source; empty unless asked
    priors: Values
    warnings: tuple[str, ...]
    # Rows of the number of one of the `sources`, a weight, its parameters, and the common process's.
    source_samples: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    circular: Floats = field(default_factory=lambda: np.zeros(0))  # ln B and its error without eccentricity
    # Monte Carlo errors: of `chirp_mass_limit`, then of each band's limit, then of each pixel's.
    limit_errors: Floats = field(default_factory=lambda: np.zeros(0))
    follow_up: FollowUp | None = None  # of a search whose ln B exceeds `FOLLOWED`

    @property
    def spectrum(self) -> Floats:  # type: ignore[override]
        return np.column_stack([1e-9 * np.sqrt(self.bands[:, 0] * self.bands[:, 1]), self.bands[:, 2]])

    @property
    def source_posteriors(self) -> list[SourceSamples]:
        """Of each row of `sources`, given the others. Empty if a file has no `source_samples`."""
        rows = self.source_samples
        each = [rows[rows[:, 0] == k] for k in range(len(self.sources)) if len(rows)]
        return [
            SourceSamples(type(self.source)(*row[2:]), own[:, 2:-2], own[:, -2:], own[:, 1])
            for row, own in zip(self.sources.tolist(), each, strict=False)
        ]

    def in_data(self, tref: float, pulsars: Iterable[tuple[Pulsar, RedBasis]]) -> Self:
        if self.follow_up is None:
            return self
        epochs = cleaned_epochs(self.follow_up, waveform_of(self.source), tref, pulsars)
        return replace(self, follow_up=replace(self.follow_up, epochs=epochs))

    def to_arrays(self) -> Values:
        arrays = super().to_arrays() | (self.follow_up.to_arrays() if self.follow_up else {})
        del arrays["follow_up"]
        terms = np.zeros(0) if self.terms is None else self.terms
        return arrays | {"spectrum": self.spectrum, "priors": json.dumps(self.priors), "terms": terms}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> Self:
        read = read_fields(cls, arrays)
        read |= {"priors": json.loads(read["priors"]), "terms": read["terms"] if len(read["terms"]) else None}
        return cls(**read, follow_up=FollowUp.from_arrays(arrays))

    def summary(self, names: tuple[str, ...]) -> Values:
        null, band = self.null_common, self.bands[self.sky_limits_band]
        errors = self.limit_errors.tolist()
        if len(errors) != (count := 1 + len(self.bands) + len(self.sky_limits)):  # older files have none
            errors = [math.nan] * count
        pixel_errors = errors[1 + len(self.bands) :]
        pixels = [
            {**sky_degrees(height, phi), "strain_limit": limit, "strain_limit_error": error}
            for (height, phi, limit), error in zip(self.sky_limits.tolist(), pixel_errors, strict=True)
        ]
        return super().summary(names) | {
            "waveform": waveform_of(self.source).name,
            "error": self.error,
            **self.intervals(),
            "null_posterior": {
                name: _marginal(null[:, at], null[:, 2]) for at, name in enumerate(COMMON) if len(null)
            },
            "bands": [
                dict(zip(BAND_COLUMNS, row, strict=True), strain_limit_error=error)
                for row, error in zip(self.bands.tolist(), errors[1:], strict=False)
            ],
            "sky_limits": {"low_nhz": band[0], "high_nhz": band[1], "pixels": pixels} if pixels else None,
            "chirp_mass_limit": self.chirp_mass_limit,
            "chirp_mass_limit_error": errors[0],
            "circular": self._circular(),
            "missing_common": self.missing_common,
            "models": [
                {"common": kind, **dict(zip(MODEL_COLUMNS, row, strict=True))}
                for kind, row in zip(KINDS, self.models.tolist(), strict=False)
            ],
            "sources": self._sources(),
            "rests_on": (dominant_pulsar(names, self.terms) or [None])[0],
            "pulsars": {} if self.terms is None else by_pulsar(names, term=self.terms),
            **(self.follow_up.summary(names) if self.follow_up else {}),
            "priors": self.priors,
            "warnings": list(self.warnings),
        }

    def headline(self) -> Values:
        return {"further_sources": self._sources()[1:]}

    def _circular(self) -> Values | None:
        if not len(self.circular):
            return None
        value, error = self.circular.tolist()
        against = {"against": self.value - value, "against_error": math.hypot(error, self.error)}
        return {"value": value, "error": error, **against}

    def _sources(self) -> list[Values]:
        rows = self.sources.tolist()
        missing = dict.fromkeys(("effective_samples", "posterior", "sky_area_deg2"))
        intervals = [one.intervals() for one in self.source_posteriors] or [missing] * len(rows)
        return [
            {"value": value, "error": error, **summarize_source(type(self.source)(*one)), **own}
            for (value, error, *one), own in zip(rows, intervals, strict=True)
        ]


def _marginal(values: Floats, weights: Floats) -> dict[str, float]:
    distinct, which = np.unique(values, return_inverse=True)
    return interval(distinct, np.bincount(which, weights).astype(float))
