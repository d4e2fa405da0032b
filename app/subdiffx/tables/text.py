"""Decoding text files as editors and spreadsheets save them."""

import codecs
import os
import re
from pathlib import Path

from subdiffx.runtime.errors import InputError

MAX_BYTES = 100_000_000

MINUS_SIGNS = "\u2212\u2010\u2011\u2012\u2013\u2014\uff0d"
SPACES = "\u00a0\u2002\u2003\u2007\u2009\u202f\u3000"
INVISIBLE = "\u200b\u200e\u200f\u2060\ufeff"
_PLAIN = str.maketrans(MINUS_SIGNS + SPACES, "-" * len(MINUS_SIGNS) + " " * len(SPACES), INVISIBLE)
_CONTROL = re.compile("[\x01-\x08]")

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def plain(text: str) -> str:
    """Replace the minus signs and spaces of typeset text with those of a keyboard."""
    return text if text.isascii() else text.translate(_PLAIN)


def read_text(path: str | os.PathLike[str], *, padded: bool = False) -> str:
    """Read UTF-8, UTF-16, UTF-32 or Windows-1252, giving every line a plain newline.

    A `padded` file may have NULs after a text, as exports with fields of fixed width leave them.
    """
    try:
        with Path(path).open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(raw) > MAX_BYTES:
        raise InputError(f"{path} is larger than the limit of {MAX_BYTES // 10**6} MB")
    for encoding in _likely_encodings(raw):
        try:
            text = raw.decode(encoding)
        except UnicodeDecodeError:
            continue
        if padded and not _CONTROL.search(text):
            text = text.replace("\0", "")
        if "\0" not in text:
            # Old Windows programs end a file with Ctrl-Z.
            return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(
        f"{path} is not a text file in UTF-8, UTF-16 or Windows-1252; save it as UTF-8"
    )


def _likely_encodings(raw: bytes) -> list[str]:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return [encoding]
    # Without a mark, UTF-16 shows itself by the zero byte in each Latin character.
    even, odd = raw[0::2].count(0), raw[1::2].count(0)
    if max(even, odd) > len(raw) / 4:
        return ["utf-16-le" if odd > even else "utf-16-be"]
    return ["utf-8", "cp1252"]
