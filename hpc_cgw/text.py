"""Decode the text files that users write: configurations, noise dictionaries and tables."""

import json
from pathlib import Path
from typing import Any

from hpc_cgw.errors import InputError

MAX_TEXT_BYTES = 64 * 2**20


def read_text(path: Path | str, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """The text of a UTF-8, -16 or -32 file, with plain line ends and minus signs and no byte-order mark."""
    try:
        with open(path, "rb") as file:
            too_large = Path(path).stat().st_size > max_bytes
            raw = b"" if too_large else file.read(max_bytes + 1)
    except (OSError, ValueError) as error:
        raise unreadable(path, error) from None
    if too_large or len(raw) > max_bytes:
        raise InputError(f"{path}: larger than the limit of {max_bytes // 2**20} MB for text; check the path")
    try:
        text = raw.decode(json.detect_encoding(raw))  # any Unicode encoding, with or without its mark
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}: line {line} is not {error.encoding.upper()}; save it as UTF-8") from None
    if "\0" in text:
        raise InputError(f"{path}: holds binary data, not text; check the path, or save the file as UTF-8")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").replace("\N{MINUS SIGN}", "-")


def unreadable(path: Path | str, error: Exception) -> InputError:
    """The error for a file that the system would not open."""
    reason = getattr(error, "strerror", None) or error
    return InputError(f"{path}: cannot be read ({reason}); check the path and its permissions")


def parse_json(text: str, origin: Path | str) -> Any:
    """Parse JSON, refusing a key that is given twice with different values."""

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        for key, value in pairs:
            if mapping.setdefault(key, value) is not value and mapping[key] != value:
                raise InputError(f"{origin}: {key!r} is given twice with different values; keep one")
        return mapping

    try:
        return json.loads(text.replace("\N{NO-BREAK SPACE}", " "), object_pairs_hook=unique)
    except InputError:
        raise
    except json.JSONDecodeError as error:
        rest = text[error.pos :].partition("\n")[0][:30]
        cause = f"{error.msg}, found {rest!r}" if rest else "the file is empty or truncated"
        raise InputError(
            f"{origin}: not valid JSON at line {error.lineno}, column {error.colno} ({cause}); correct it "
            "there, minding that JSON allows no comments and no comma before a closing bracket"
        ) from None
    except (RecursionError, ValueError):
        raise InputError(
            f"{origin}: its JSON is nested too deeply or has an absurd number; check it"
        ) from None
