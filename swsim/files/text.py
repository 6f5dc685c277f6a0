"""Reading text in whatever encoding it was saved, and tidying what people type."""

import codecs
import os
import re
import unicodedata
from pathlib import Path
from typing import BinaryIO

from swsim.errors import DataWarning, InputError
from swsim.files.outputs import check_not_an_output
from swsim.messages import warn

# UTF-32 comes first because its mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("−–—‐‑", "-")
    | dict.fromkeys("‘’", "'")
    | dict.fromkeys("“”", '"')
    | dict.fromkeys("\u200b\u200e\u200f\u2060\ufeff\u00ad", "")
)


def read_bytes(path: Path, limit: int) -> bytes:
    check_not_an_output(path)
    try:
        with _as_saved(path).open("rb") as file:
            content = _at_most(file, limit)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file; check the path") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; give the path of a readable file") from None
    if content is None:
        raise InputError(f"{path}: larger than the limit of {limit // 10**6:,} MB; check the path")
    return content


def _at_most(file: BinaryIO, limit: int) -> bytes | None:
    """Return all of it, or None if it is longer. A pipe has no size until it has been read."""
    size = os.fstat(file.fileno()).st_size
    parts: list[bytes] = []
    total = 0
    # Asking for `limit` bytes at once would reserve that much memory.
    while max(size, total) <= limit and (part := file.read(max(size - total, 2**20))):
        parts.append(part)
        total += len(part)
    return b"".join(parts) if max(size, total) <= limit else None


def decode(content: bytes, path: Path, encoding: str | None = None) -> str:
    """Return the text, with plain newlines and no byte-order mark."""
    try:
        text = content.decode(encoding) if encoding else _guess(content, path)
    except LookupError:
        raise InputError(f"'{encoding}' is not an encoding; try utf-8, cp1252 or cp1251") from None
    except UnicodeError as error:
        raise InputError(f"{path}: cannot be decoded ({error}); save it as UTF-8") from None
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise _not_text(path)
    return text.replace("\r\n", "\n").replace("\r", "\n")


def tidy(text: str) -> str:
    """Return the text without stray spaces, invisible characters or typographic variants."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_TYPOGRAPHY)
    return " ".join(text.split())


def fold(text: str) -> str:
    """Return the form in which two spellings of one name or label are equal."""
    return re.sub(r"[ _]+", " ", tidy(text).casefold())


def _as_saved(path: Path) -> Path:
    """Return the path as the file system spells it.

    macOS and others spell an accented name with different code points.
    """
    spellings = (Path(unicodedata.normalize(form, str(path))) for form in ("NFC", "NFD"))
    return path if path.exists() else next((other for other in spellings if other.exists()), path)


def _not_text(path: Path) -> InputError:
    return InputError(f"{path}: not a text file, nor a format that swsim reads; save it as text")


def _guess(content: bytes, path: Path) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return content.decode(encoding)
    head = content[:2000]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > max(len(head) / 4, 10 * min(even, odd)):
        return content.decode("utf-16-le" if odd > even else "utf-16-be")
    if b"\0" in head.rstrip(b"\x1a\0"):
        raise _not_text(path)
    try:
        return content.decode("utf-8")
    except UnicodeError:
        warn(f"{path} is not UTF-8, so it was read as cp1252; check accented letters.", DataWarning)
        # Other code pages use bytes that cp1252 lacks. Escapes keep such labels distinct.
        return content.decode("cp1252", errors="backslashreplace")
