"""Check a pulsar's fixed noise model against its data, and fit one where it has none or a poor one."""

from hpc_cgw.calibration.conventions import Evidence, diagnose, judge_conventions
from hpc_cgw.calibration.fit import refit_noise
from hpc_cgw.calibration.goodness import ill_fitted
from hpc_cgw.calibration.sparse import white_red_modes

__all__ = ["Evidence", "diagnose", "ill_fitted", "judge_conventions", "refit_noise", "white_red_modes"]
