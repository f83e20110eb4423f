import pytest

from hpc_cgw.cli import main

TINY = """
[simulation]
pulsars = 5
cadence_days = 60
red_log10_A = [-15.2, -13.8]
red_components = 4

[injection]
snr = 30

[source]
log10_fgw = [-8.1, -7.9]
log10_mc = [9.0, 9.4]

[search]
statistics = ["averaged", "fe"]
effort = 0.25

[background]
realizations = 2
faps = [0.1, 0.25]

[campaign]
realizations = 1
snr = [30, 0]

[limit]
bins = 1
realizations = 32

[uncertainty]
realizations = 2
"""


@pytest.fixture(scope="session")
def made(tmp_path_factory):
    """made(command, *overrides) is the result of that command on a tiny array, computed once."""
    folder, files = tmp_path_factory.mktemp("results"), {}
    (folder / "tiny.toml").write_text(TINY)

    def make(command, *overrides):
        if (command, overrides) not in files:
            path = folder / f"{command}{len(files)}.h5"
            sets = [f"--set={override}" for override in overrides]
            assert main([command, str(folder / "tiny.toml"), "--output", str(path), *sets]) == 0
            files[command, overrides] = path
        return files[command, overrides]

    return make


@pytest.fixture(autouse=True)
def _in_a_fresh_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
