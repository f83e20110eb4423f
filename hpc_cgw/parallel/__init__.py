"""Everything that knows of MPI. A serial run is the same code with one rank, and needs no MPI library."""

from hpc_cgw.parallel.group import Group, size_of
from hpc_cgw.parallel.job import run_job
from hpc_cgw.parallel.launch import launched, limit_threads, world
from hpc_cgw.parallel.layout import Layout, Level, balance, make_layout
from hpc_cgw.parallel.plan import Capacity, ParallelSettings, Plan, plan_layout
from hpc_cgw.parallel.signals import Stopped, deferred_stop, immediate_stop, stop_requested
from hpc_cgw.parallel.tasks import Tasks

__all__ = [
    "Capacity",
    "Group",
    "Layout",
    "Level",
    "ParallelSettings",
    "Plan",
    "Stopped",
    "Tasks",
    "balance",
    "deferred_stop",
    "immediate_stop",
    "launched",
    "limit_threads",
    "make_layout",
    "plan_layout",
    "run_job",
    "size_of",
    "stop_requested",
    "world",
]
