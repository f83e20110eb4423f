"""`glrt`: the paper's generalised likelihood-ratio test."""

from hpc_cgw.search.scan.stages import Budget, Scan
from hpc_cgw.search.swarm.paper import PaperSearch
from hpc_cgw.statistics.maximum import Maximised


class Glrt(Maximised):
    """T = max over (source, phases, distances, noise) of ln L_H1  -  max over noise of ln L_H0.

    This is Eq. 30 of arXiv:2606.07330. Each pulsar's phase is maximised analytically (Eqs. 25 to 27).
    """

    name, label = "glrt", "glrt (T)"
    meaning = "log-likelihood ratio at the best source, noise, pulsar phases and distances"
    scan_method, swarm_method = Scan, PaperSearch
    averages, budget = False, Budget(64, 0.15, 256, 112, 20, 10, 5.0, 3)
