"""The [evidence] section."""

from typing import Literal

from pydantic import Field

from hpc_cgw.data.catalog import Catalog
from hpc_cgw.model.distance_priors import UNKNOWN
from hpc_cgw.section import Section


class EvidenceSettings(Section):
    """The priors of `evidence` beyond the ranges of [source] and [noise], and the size of its posterior."""

    distance_prior: Literal["catalog", "uniform", "gaussian", "parallax", "dm"] = "catalog"
    pulsar_term: bool = True
    limits: bool = True
    samples: int = Field(2000, ge=100, le=100_000)  # effective ones, in a search of the data themselves

    def distance_priors(self, catalog: Catalog) -> list[str]:
        """Each pulsar's: "catalog" takes the kind of its catalogued distance, and else a Gaussian.

        An unknown distance has no mean and error to which another kind could apply.
        """
        if self.distance_prior != "catalog":
            return [UNKNOWN if kind == UNKNOWN else self.distance_prior for kind in catalog.distance_kinds]
        return [kind or "gaussian" for kind in catalog.distance_kinds]
