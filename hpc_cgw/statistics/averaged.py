"""`averaged`: the likelihood ratio with each pulsar term's phase and distance averaged over."""

from hpc_cgw.search.scan.stages import Budget, Scan
from hpc_cgw.statistics.maximum import Maximised


class Averaged(Maximised):
    """max over (source, noise) of sum_I ln <L_I> over (phase, distance)  -  max over noise of ln L_H0.

    This is Eq. 30 of arXiv:2606.07330 with a mean, uniform in each pulsar's phase and over its range of
    distance, in place of the maximum of Eqs. 25 and 26. For such means see arXiv:1406.5224, arXiv:1704.05784
    and arXiv:2406.16331.
    """

    name = label = "averaged"
    meaning = "log-likelihood ratio at the best source and noise, averaged over pulsar phases and distances"
    scan_method = Scan
    averages, budget = True, Budget(32, 0.1, 128, 32, 12, 5, 2.0, 2)
