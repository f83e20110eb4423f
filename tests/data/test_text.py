import pytest

from hpc_cgw.errors import InputError
from hpc_cgw.text import parse_json, read_text


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_every_encoding_gives_the_same_text(tmp_path, encoding, newline):
    (tmp_path / "a").write_bytes(f"# Nançay{newline}J1909\u22123744{newline}".encode(encoding))
    assert read_text(tmp_path / "a") == "# Nançay\nJ1909-3744\n"


@pytest.mark.parametrize(
    ("content", "message"),
    [("a\nNançay".encode("cp1252"), "line 2 .* UTF-8"), (b"abc\0\0", "binary"), (b"a" * 101, "limit")],
)
def test_what_is_not_text_is_refused(tmp_path, content, message):
    (tmp_path / "a").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_text(tmp_path / "a", max_bytes=100)


@pytest.mark.parametrize("name", ["missing", "."])
def test_what_is_not_a_file_is_refused(tmp_path, name):
    with pytest.raises(InputError, match="cannot be read"):
        read_text(tmp_path / name)


@pytest.mark.parametrize(
    ("text", "message"),
    [('{"a": 1,\n"b":', "line 2"), ('{"a": 1, "a": 2}', "twice"), ("[" * 100_000, "nested"), ("", "line 1")],
    ids=["truncated", "repeated", "deep", "empty"],
)
def test_bad_json_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        parse_json(text, "a.json")
