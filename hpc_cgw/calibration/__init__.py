"""Check a pulsar's fixed noise model against its data, and fit one where it has none or a poor one."""

from hpc_cgw.calibration.conventions import Evidence, convention_warnings, diagnose
from hpc_cgw.calibration.fit import refit_noise
from hpc_cgw.calibration.goodness import ill_fitted

__all__ = ["Evidence", "convention_warnings", "diagnose", "ill_fitted", "refit_noise"]
