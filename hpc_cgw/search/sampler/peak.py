"""Sample a peak again on shifted data, since the correlations leave it few effective samples."""

from hpc_cgw.likelihood.compress import ArrayData
from hpc_cgw.search.monitor import Monitor
from hpc_cgw.search.sampler.correlated import IMPLYING, CorrelatedNull, Shifted
from hpc_cgw.search.sampler.prior import LAW
from hpc_cgw.search.sampler.stages import Prepared, Sampling
from hpc_cgw.streams import stream
from hpc_cgw.weights import resample

PEAKED = 2.0  # ln B above which faint sources hold little of the posterior


def even_out(
    sampling: Sampling, null: CorrelatedNull, data: ArrayData, realization: int, monitor: Monitor
) -> None:
    """Give `sampling` the new samples, if they are better. Its tables are overwritten. Collective."""
    assert sampling.null is not None
    samples, sampler = sampling.samples, sampling.sampler
    points = samples.points[resample(samples.shares, IMPLYING, 0.5)]
    generator = stream(sampler.problem.analysis.search.seed, realization, 0, "shift")
    remainders, laws = sampling.exact.remainders(points), points[:, LAW]
    models = null.models(null.data, remainders, laws, null.deviates(IMPLYING), generator)[1]
    shifted = Shifted(null, data, null.implied(models), sampling.null.log_gain, sampling.null.variance)
    prepared = Prepared(shifted.data, sampler.guide.tables(null.array, shifted.data), shifted)
    again = Sampling(sampler, prepared, realization, monitor, whole=True)
    if again.samples.effective > samples.effective:
        sampling.adopt(again.samples, again.band_errors)
        sampling.allow_for(shifted)
