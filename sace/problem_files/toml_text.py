"""Read TOML as people save it: in any Unicode encoding, and with formulas pasted in bare.

tomllib does the parsing. What is our own mends the lines that it rejects, or says what is wrong.
"""

import codecs
import json
import re
import tomllib
from pathlib import Path
from typing import Any

from sace.runtime.errors import InputError

_LARGEST_FILE = 16 << 20
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16",
}  # fmt: skip
_LOOKALIKES = str.maketrans(
    dict.fromkeys("“”„″", '"') | dict.fromkeys("‘’", "'") | {"−": "-"}
    | dict.fromkeys("\xa0\u202f\u2009\u3000", " ") | dict.fromkeys("\u200b\ufeff", "")
)  # fmt: skip
_UNDECODED = re.compile("[\udc80-\udcff]")


def read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            data = file.read(_LARGEST_FILE + 1)
    except OSError as error:
        raise InputError("", f"cannot be read: {error.strerror}") from None
    if len(data) > _LARGEST_FILE:
        raise InputError("", "is too large for a problem file")
    content = _parse(re.split(r"\r*\n|\r", _decode(data).rstrip("\x1a\0")))
    _refuse_undecoded(content, "")
    return content


def _decode(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    if encoding is None:
        # Bytes of a legacy code page are kept: in a comment they do no harm.
        return data.decode("utf-8-sig", "surrogateescape")
    try:
        return data.decode(encoding)
    except UnicodeError:
        raise InputError("", "is not a text file; save it as UTF-8") from None


def _refuse_undecoded(value: Any, key: str) -> None:
    if isinstance(value, dict):
        for name, item in value.items():
            _refuse_undecoded(name, key)
            _refuse_undecoded(item, f"{key}.{name}".lstrip("."))
    elif isinstance(value, list):
        for item in value:
            _refuse_undecoded(item, key)
    elif isinstance(value, str) and _UNDECODED.search(value):
        shown = _UNDECODED.sub("?", value)
        raise InputError(key, f"{shown!r} is in an unknown encoding; save the file as UTF-8")


def _parse(lines: list[str]) -> dict[str, Any]:
    """Mend only lines that TOML rejects, so that a valid file means just what it says."""
    original = list(lines)
    for _ in range(500):
        try:
            return tomllib.loads("\n".join(lines) + "\n")
        except RecursionError:
            raise InputError("", "its brackets nest too deeply") from None
        except ValueError as error:
            reason = str(error).partition(" (at ")[0]
            place = re.search(r"at line (\d+)", str(error))
        reported = int(place[1]) if place else len(lines)
        number = min(reported, len(lines)) - 1
        repeated = reason.startswith("Cannot")
        if repeated or (mended := _mend(lines[number])) == lines[number]:
            break
        lines[number] = mended
    shown = _UNDECODED.sub("?", original[number].strip()[:80])
    remedy = (
        "each key and table may appear only once" if repeated else 'write [table] or key = "value"'
    )
    raise InputError(f"line {number + 1}", f"{shown!r} is not valid TOML ({reason}); {remedy}")


def _mend(line: str) -> str:
    if (plain := line.translate(_LOOKALIKES)) != line:
        return plain
    entry = re.fullmatch(r"""\s*("[^"]*"|[^=#"'\[]+?)\s*=\s*(.*?)\s*""", line)
    if entry is None:
        return line
    key, value = entry.groups()
    if not re.fullmatch(r'".*"|[A-Za-z0-9_.-]+', key):
        key = json.dumps(key, ensure_ascii=False)
    bare = value.partition("#")[0].strip()
    if bare and bare[0] not in "\"'[{":
        # As text, 2^-8 is a formula, and 0,25 gets a message that names its key.
        is_text = isinstance(read_value(bare), str)
        value = json.dumps(bare, ensure_ascii=False) if is_text else bare
    return f"{key} = {value}"


def read_value(text: str) -> Any:
    """Return a TOML value if `text` is one, and otherwise the text itself."""
    try:
        (value,) = tomllib.loads(f"value = {text}").values()
    except (ValueError, RecursionError):
        return text.strip()
    return value
