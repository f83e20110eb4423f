"""A toy problem that calls every kernel, so that one rank of a node can compile for all of them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hpc_cgw.constants import YEAR
from hpc_cgw.data.pulsar import Backend, NoiseModel, Pulsar
from hpc_cgw.kernels import cache
from hpc_cgw.likelihood.settings import NoiseSettings
from hpc_cgw.model.waveforms import CIRCULAR, Waveform
from hpc_cgw.search.evidence_settings import EvidenceSettings
from hpc_cgw.search.settings import Analysis, SearchSettings, SourceRanges, SwarmSettings

_FIXED = {"cos_gwtheta": 0.5, "gwphi": 1.0, "cos_inc": 1.0, "psi": 0.0, "log10_mc": 9.0, "log10_fgw": -8.0}
_CORRELATED: dict[str, Any] = {
    "common_log10_A": -15,
    "common_components": 2,
    "common_correlations": "hellings-downs",
}


def unless_cached(
    compile_kernels: Callable[..., None], search: SearchSettings, correlated: bool, waveform: Waveform
) -> None:
    """The other ranks wait for it, and it takes a second even with nothing to compile."""
    asked = search.method, *search.chosen, correlated, waveform.name
    cache.once(asked, lambda: compile_kernels(search, correlated, waveform))


def toy_problem(
    search: SearchSettings, correlated: bool, waveform: Waveform = CIRCULAR
) -> tuple[list[Pulsar], Analysis]:
    """Two small pulsars, and the least search that uses these statistics' kernels."""
    toas, generator = np.linspace(0, 10 * YEAR, 24), np.random.default_rng(0)
    tone = 3e-6 * np.sin(2e-8 * np.pi * toas)  # loud enough to have the tables made again, and no louder
    pulsars = [
        Pulsar(
            name=f"toy {index}",
            toas=toas,
            residuals=tone + 1e-7 * generator.standard_normal(len(toas)),
            errors=np.full(len(toas), 1e-7),
            radio_mhz=np.full(len(toas), 1400.0),
            backend_index=np.zeros(len(toas), dtype=int),
            design=np.ones((len(toas), 1)),
            position=position,
            distance_kpc=(1.0, 0.1),
            noise=NoiseModel((Backend("toy"),), red_components=2),
        )
        for index, position in enumerate(np.eye(3)[:2])
    ]
    further = {name: float(np.dot(waveform.parameters[name].limits, [0.9, 0.1])) for name in waveform.further}
    return pulsars, Analysis(
        source=SourceRanges(**{name: (value, value) for name, value in (_FIXED | further).items()}),
        noise=NoiseSettings(**_CORRELATED if correlated else {}),
        search=SearchSettings(method=search.method, statistics=search.chosen, effort=0.25),
        evidence=EvidenceSettings(samples=100, limits=False),
        swarm=SwarmSettings(particles=3, iterations=2, runs=1),
    )
