"""Reading TOML as people type it, and saying what is wrong when that fails."""

import re
import tomllib
from typing import Any

from subdiffx.case.messages import BACKSLASH, DECIMAL_COMMA
from subdiffx.runtime.errors import InputError
from subdiffx.runtime.phrases import shown
from subdiffx.tables.text import plain

_DOUBLE, _SINGLE = "\u201c\u201d\u201e\u00ab\u00bb", "\u2018\u2019\u201a"
STRING_OR_COMMENT = r'''"""(?s:.*?)"""|\'\'\'(?s:.*?)\'\'\'|"(?:[^"\\\n]|\\.)*"|'[^'\n]*'|#.*'''
_PIECES = re.compile(
    rf"(?P<kept>{STRING_OR_COMMENT})"
    rf'|["{_DOUBLE}](?P<double>[^"{_DOUBLE}\n]*)["{_DOUBLE}]'
    rf"|['{_SINGLE}](?P<single>[^'{_SINGLE}\n]*)['{_SINGLE}]"
    r"|[^\x00-\x7f]"
)

# What a line that TOML refuses may look like, without its comment. The first match is reported.
_SLIPS = {
    r"\\": BACKSLASH,
    r"=\s*[-+]?[\d.]+,\d": DECIMAL_COMMA,
    r"=\s*[-+]?\d+[ ']\d{3}\b": "write numbers without a thousands separator",
    r"[=\[,]\s*[-+]?(\.\d|\d+\.(?!\d))": "a decimal point needs a digit on each side (0.5, 1.0)",
    r"=\s*[-+]?0\d": "write numbers without leading zeros",
    r"=\s*(True|False|TRUE|FALSE|yes|no|on|off)\s*$": "write true or false, in lower case",
    r"=\s*[-+]?[\d.]+([eE][-+]?\d+)?\s+[^\W\d]\S*\s*$": "write the number without a unit",
    r"=\s*$": "the value is missing",
    r"^\s*(;|//|%)": "comments start with #",
    r"^\s*[\w.-]+\s*:": "write key = value",
    r"^[^=\"']*[^\x00-\x7f][^=\"']*(=|\])": "a name with accents or symbols needs quotes",
    r"^\s*\[[^\]\"',]*\w +\w": 'a name with spaces needs quotes, as in [regions."outer wall"]',
    r"=\s*[^\s\"'\[{][^\"']*$": "words and expressions need quotes",
}


def straighten(text: str) -> str:
    """Undo a word processor's quotes, minus signs and spaces, outside strings and comments."""

    def replace(found: re.Match[str]) -> str:
        if found["double"] is not None:
            return f'"{found["double"]}"'
        if found["single"] is not None:
            return f"'{found['single']}'"
        return found["kept"] or plain(found[0])

    return text if text.isascii() else _PIECES.sub(replace, text)


def parse_toml(text: str, name: str) -> dict[str, Any]:
    """The tables of `text`, which came from the file `name`."""
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{name}: brackets are nested too deeply") from None
    except ValueError as error:
        cause, _, place = str(error).partition(" (at ")
    lines = text.rstrip().split("\n")
    found = re.match(r"line (\d+)", place)
    if found is None and not place:
        raise InputError(f"{name}: not valid TOML: {cause}")
    number = min(int(found[1]), len(lines)) if found else len(lines)
    line = lines[number - 1].strip()
    raise InputError(f"{name}, line {number}: cannot read {shown(line)}: {_explain(line, cause)}")


def _explain(line: str, cause: str) -> str:
    if "overwrite" in cause or "twice" in cause or "Duplicate" in cause:
        return "this key or table is given twice"
    code = re.sub(STRING_OR_COMMENT, lambda found: found[0] * (found[0][0] != "#"), line[:500])
    for pattern, hint in _SLIPS.items():
        if re.search(pattern, code):
            return hint
    return f"not valid TOML ({cause[:1].lower()}{cause[1:]})"
