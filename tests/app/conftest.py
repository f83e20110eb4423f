import json

import pytest

from hpc_cgw.cli import main

TINY = """
[simulation]
pulsars = 5
cadence_days = 60
red_log10_A = [-15, -14]
red_components = 6

[injection]
snr = 30

[source]
log10_fgw = [-8.1, -7.9]
log10_mc = [9.0, 9.4]

[search]
method = "swarm"

[swarm]
particles = 8
iterations = 10
runs = 1

[background]
realizations = 4
faps = [0.25]

[campaign]
realizations = 2
snr = [0, 30]
"""


class Program:
    """The command line, run in this process."""

    def __init__(self, capsys):
        self._capsys = capsys

    def __call__(self, *arguments, status=0, **keys):
        """Keyword arguments are overrides: search__seed=1 is --set search.seed=1, and None removes a key."""
        code = main([*map(str, arguments), *self.settings(**keys)])
        output = self._capsys.readouterr()
        assert code == status, output.err
        return output

    @staticmethod
    def settings(**keys):
        return [f"--set={k.replace('__', '.')}={'' if v is None else json.dumps(v)}" for k, v in keys.items()]

    def json(self, *arguments, **keys):
        def not_json(constant):
            raise AssertionError(f"{constant} is not JSON")

        return json.loads(self(*arguments, "--json", **keys).out, parse_constant=not_json)

    def refusal(self, *arguments, **keys):
        output = self(*arguments, status=2, **keys)
        assert output.out == ""
        assert output.err.count("error: ") == 1
        assert "Traceback" not in output.err
        return output.err


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Runs commands in a fresh folder that holds tiny.toml."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "tiny.toml").write_text(TINY)
    return Program(capsys)


@pytest.fixture
def real(cli, tmp_path):
    """The same array and settings, without the source, as files: real.toml and the folder `files`."""
    cli("simulate", "tiny.toml", "--output", "files", injection__snr=0)
    sections = '[data]\npulsars = "files"\n[noise]\ncommon_log10_A = "none"\n'
    (tmp_path / "real.toml").write_text(sections + TINY[TINY.index("[source]") :])
    return "real.toml"
