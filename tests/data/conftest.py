import json

import pytest
from data.samples import load, raw_pulsar, save_feather


@pytest.fixture
def read(tmp_path):
    """Store one sample pulsar as feather, with any changes, and load it. `file` is a noise file's content."""

    def read(raw=None, file=None, options=None, **changes):
        options = dict(options or {})
        if file is not None:
            options["noise"] = tmp_path / "noise.json"
            options["noise"].write_text(json.dumps(file))
        (pulsar,) = load(save_feather(tmp_path / "pulsar.feather", raw or raw_pulsar(**changes)), **options)
        return pulsar

    return read
