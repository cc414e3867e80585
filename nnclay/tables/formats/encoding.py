"""Detects the encoding of a text file."""

from __future__ import annotations

import codecs
import re
from pathlib import Path

from nnclay.errors import InputError
from nnclay.files import MEGABYTE

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = [
    "cp1252",
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "cp1255",
    "cp1256",
    "cp932",
    "cp936",
    "cp949",
]


def _first_block_not_utf8(path: Path) -> bytes | None:
    decoder = codecs.getincrementaldecoder("utf-8")()
    with path.open("rb") as stream:
        while True:
            block = stream.read(MEGABYTE)
            try:
                decoder.decode(block, final=len(block) < MEGABYTE)
            except UnicodeDecodeError:
                return block
            if len(block) < MEGABYTE:
                return None


def _code_page(sample: bytes) -> str:
    """Guess the Windows code page of text that is not UTF-8."""
    # A run of non-ASCII bytes means another alphabet. Isolated ones give a detector too little to go by.
    if re.search(rb"[\x80-\xff]{4}", sample):
        from charset_normalizer import from_bytes

        best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
        if best:
            return best.encoding
    return "cp1253" if re.search(rb"(?<![A-Za-z])[\xe3\xf1]_?d\b", sample) else "cp1252"  # γd or ρd


def detect_encoding(path: Path, source: str, chosen: str | None) -> tuple[str, list[str]]:
    """Return the `chosen` encoding or else the detected one, with a notice if it had to be guessed."""
    if chosen is not None:
        try:
            b"a".decode(chosen, "ignore")
        except LookupError:
            raise InputError(f"Unknown encoding '{chosen}'. Try utf-8, utf-16 or cp1252.") from None
        return ("utf-8-sig" if codecs.lookup(chosen).name == "utf-8" else chosen), []
    with path.open("rb") as stream:
        head = stream.read(4096)
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding, []
    if b"\0" in head:  # in UTF-16 without a byte-order mark, about every second byte is zero
        even, odd = head[::2].count(0), head[1::2].count(0)
        if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 40:
            return ("utf-16-be" if even > odd else "utf-16-le"), []
        raise InputError(
            f"{source} is not a table we can read: it holds zero bytes. Give CSV, TSV, xlsx, xls, ods, "
            "Parquet or AGS."
        )
    sample = _first_block_not_utf8(path)
    if sample is None:
        return "utf-8", []
    decoded = sample.decode("utf-8", "replace")
    if "\ufffd" in decoded and sum(character > "\x7f" for character in decoded) > 4 * decoded.count("\ufffd"):
        line = decoded[: decoded.index("\ufffd")].rpartition("\n")[2]
        raise InputError(
            f"{source} is UTF-8 except for a stray byte after {line[-40:]!r}. Retype that character."
        )
    page = _code_page(sample)
    return page, [f"It is not UTF-8 and was read as {page}. If names look wrong, give --encoding."]
