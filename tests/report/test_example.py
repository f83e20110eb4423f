"""The script that draws the likelihood against a pulsar's distance."""

import runpy
from pathlib import Path

import numpy as np

SCRIPT = Path(__file__).parents[2] / "examples/likelihood_against_distance.py"


def test_the_script_runs_and_its_envelope_tops_the_fringes(monkeypatch):
    monkeypatch.setattr("sys.argv", [str(SCRIPT), "figure.pdf"])
    script = runpy.run_path(str(SCRIPT), run_name="__main__")
    assert Path("figure.pdf").read_bytes().startswith(b"%PDF")

    arguments = script["injected_pulsar"](), script["SOURCE"], np.linspace(1.19, 1.21, 101)
    envelope, fringes = (
        script[name](*arguments) for name in ("with_phase_maximised", "with_phase_from_distance")
    )
    assert (envelope - fringes).min() > -1e-6 and (envelope - fringes).max() > 10
    assert envelope.argmax() == fringes.argmax() == 50
