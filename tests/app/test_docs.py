"""The reference pages are complete, and their examples run."""

import re
from pathlib import Path

import h5py
import pytest

import hpc_cgw
from hpc_cgw.cli import COMMANDS
from hpc_cgw.config.load import load_config
from hpc_cgw.config.messages import section_keys

DOCS = Path(__file__).parents[2] / "docs"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)


@pytest.mark.parametrize("section", section_keys())
def test_every_key_is_documented_in_its_section(section):
    text = (DOCS / "configuration.md").read_text().split(f"\n## [{section}]\n")[1].split("\n## ")[0]
    first_cells = " ".join(re.findall(r"^\| (`.*?`) \|", text, re.MULTILINE))
    assert set(re.findall(r"`(\w+)`", first_cells)) >= set(section_keys()[section])


def test_every_command_is_documented():
    listed = re.findall(r"^\| `(\w+)", (DOCS / "configuration.md").read_text(), re.MULTILINE)
    assert set(COMMANDS) <= set(listed)


def anchors(page):
    """As GitHub makes them from the headings."""
    prose = re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)
    headings = re.findall(r"^#+ (.*)", prose, re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_leads_somewhere():
    broken = []
    for page in [*DOCS.glob("*.md"), *DOCS.parent.glob("*.md")]:
        for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {path}#{anchor}")
    assert not broken


def test_configuration_examples_load(tmp_path):
    examples = blocks("configuration.md", "toml")
    assert examples
    for example in examples:
        (tmp_path / "example.toml").write_text(example)
        load_config(tmp_path / "example.toml")


def test_every_dataset_and_column_is_documented(cli):
    documented = set(re.findall(r"`([\w/]+)`", (DOCS / "result-files.md").read_text()))
    names = []

    def note(name, item):
        names.extend([name] * isinstance(item, h5py.Dataset))

    for command in ("background", "campaign", "search"):
        extra = ("--background", "tiny.background.h5") if command == "search" else ()
        with h5py.File(
            cli.json(command, "tiny.toml", *extra, search__statistics=["glrt", "fe"])["output"]
        ) as file:
            file.visititems(note)
            names += [*file.attrs, *(file["rows"].dtype.names if "rows" in file else ())]
    general = {
        re.sub(r"glrt|fe$|fe(?=_frequency)", "S", re.sub(r"statistics/\w+/", "", name)) for name in names
    }
    assert general <= documented


def test_python_examples_run(cli):
    namespace = {}
    for example in blocks("python-api.md", "python"):
        if "enterprise" in example:
            pytest.importorskip("enterprise")
            cli("example")
            cli("simulate", "example.toml")
        exec(example, namespace)
    assert len(namespace["record"].result.names) == 11


def test_the_api_overrides_a_file_and_agrees_with_the_command(cli):
    record = hpc_cgw.run_search("tiny.toml", {"search": {"seed": 3}})
    assert (
        hpc_cgw.summarize(record)["statistics"]
        == cli.json("search", "tiny.toml", search__seed=3)["statistics"]
    )


@pytest.mark.parametrize(
    ("arguments", "options", "expected"),
    [
        ((), {}, "no pulsars"),
        (([],), {}, "no pulsar"),
        (([object()],), {}, "enterprise or fakepta"),
        (([], {"simulation": {}}), {}, "other pulsars"),
        ((None, {"simulation": {"pulsar": 3}}), {}, "did you mean 'pulsars'"),
        (("tiny.toml", {"search": "swarm"}), {}, "dictionary of its keys"),
        (("tiny.toml",), {"noise_dictionary": {}}, "live pulsars"),
        (("tiny.toml",), {"output": "tiny.toml", "overwrite": True}, "is an input"),
    ],
)
def test_the_api_refuses_misuse(cli, arguments, options, expected):
    with pytest.raises(hpc_cgw.InputError, match=expected):
        hpc_cgw.run_search(*arguments, **options)
