"""Under MPI one rank compiles for its node, on a toy problem."""

import json
import subprocess
import sys
from pathlib import Path
from unittest.mock import Mock

import pytest

from hpc_cgw.model.waveforms import CIRCULAR
from hpc_cgw.search.settings import SearchSettings
from hpc_cgw.search.warmup import unless_cached

SETTINGS = {
    "simulation": {"pulsars": 3, "cadence_days": 120, "red_components": 3},
    "injection": {"snr": 40, "log10_fgw": -7.6},
    "source": {"log10_fgw": [-7.65, -7.55], "log10_mc": [9.0, 9.4], "psi": 1.2, "cos_inc": 0.3},
    "noise": {"common_log10_A": -15},
    "evidence": {"samples": 100},
    "swarm": {"particles": 4, "iterations": 2, "runs": 1},
}
SEARCHES = [
    *(
        {"statistics": names, "effort": 0.25}
        for names in (["evidence", "robust"], ["averaged", "glrt", "fp", "fe"])
    ),
    {"method": "swarm"},
]


def test_the_toy_problem_calls_every_kernel_that_a_search_does():
    program = [
        sys.executable,
        Path(__file__).with_name("kernels_used.py"),
        *map(json.dumps, (SETTINGS, SEARCHES)),
    ]
    found = json.loads(subprocess.run(program, stdout=subprocess.PIPE, check=True).stdout)
    assert list(found["missed"].values()) == [[]] * len(SEARCHES)
    assert found["loaded"] > 15


def test_the_toy_problem_runs_once_for_a_cache_and_again_if_it_failed(tmp_path, monkeypatch):
    monkeypatch.setattr("hpc_cgw.kernels.cache._folder", lambda: tmp_path)
    compile_kernels, search = Mock(side_effect=[KeyboardInterrupt, None, None]), SearchSettings()
    with pytest.raises(KeyboardInterrupt):
        unless_cached(compile_kernels, search, False, CIRCULAR)
    for correlated, calls in ((False, 2), (False, 2), (True, 3), (False, 3)):
        unless_cached(compile_kernels, search, correlated, CIRCULAR)
        assert compile_kernels.call_count == calls
