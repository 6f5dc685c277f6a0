"""Knowing a file's format by its content."""

import bz2
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from swsim.errors import InputError

TEXT = "text"
XLSX = "xlsx"
XLS = "xls"
ODS = "ods"
STATA = "Stata"
SPSS = "SPSS"
SPSS_PORTABLE = "SPSS portable"
SAS = "SAS"
XPORT = "SAS transport"
RDS = "R"
RDA = "R workspace"
WORKBOOKS = (XLSX, XLS, ODS)

_READ = {
    rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01": STATA,
    rb"\$FL[23]": SPSS,
    rb".{0,200}ASCII SPSS PORT FILE": SPSS_PORTABLE,
    rb"\0{12}\xc2\xea\x81\x60": SAS,
    rb"HEADER RECORD\*{7}LIB": XPORT,
    rb"RD[XAB][23]\r?\n": RDA,
    rb"[XB]\n\0\0\0[\x02\x03]|A\r?\n[23]\r?\n\d{6}": RDS,
}
_NOT_READ = {
    rb"PAR1": "a Parquet file",
    rb"ARROW1|FEA1": "an Arrow or Feather file",
    rb"\x89HDF": "an HDF5 file",
    rb"SQLite format 3": "an SQLite database",
    rb".{4}Standard (Jet|ACE) DB": "an Access database",
    rb"MATLAB \d": "a MATLAB file",
    rb"\x93NUMPY": "a NumPy file",
    rb"\x80[\x02-\x05]": "a Python pickle",
    rb"\0{12}\xc2\xea\x81\x63": "a SAS catalogue of formats",
    rb"\*\*COMPRESSED\*\*": "a SAS CPORT file",
    rb"%PDF": "a PDF document",
    rb"\{\\rtf": "an RTF document",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": "an image",
    rb"7z\xbc\xaf|Rar!|\x28\xb5\x2f\xfd|.{257}ustar": "a compressed archive",
    rb"(\xef\xbb\xbf)?\s*<(\?xml|(?i:!doctype|html|table))": "an HTML or XML file",
    rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"[^"\n]*"\s*:': "a JSON file",
}
_COMPRESSED: dict[bytes, tuple[str, Callable[[], Any]]] = {
    b"\x1f\x8b": ("gzip", lambda: zlib.decompressobj(31)),
    b"BZh": ("bzip2", bz2.BZ2Decompressor),
    b"\xfd7zXZ": ("xz", lzma.LZMADecompressor),
}
_IN_ZIP = {
    "xl/workbook.bin": "a binary Excel workbook (.xlsb)",
    "word/document.xml": "a Word document",
    "ppt/presentation.xml": "a PowerPoint file",
    "Index/Document.iwa": "an Apple Numbers file",
}


def format_of(content: bytes, path: Path, limit: int) -> str:
    """Return the name of a file's format, from its content.

    Raises InputError, naming the format, for one that is not read.
    """
    if content.startswith(b"PK\x03\x04"):
        return _zipped(content, path, limit)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        if "EncryptedPackage".encode("utf-16-le") in content:
            raise InputError(f"{path}: a password-protected workbook; save it without a password")
        return XLS
    for magic, (name, decompressor) in _COMPRESSED.items():
        if content.startswith(magic):
            with suppress(OSError, EOFError, zlib.error, lzma.LZMAError):
                inner = _first_match(_READ, decompressor().decompress(content, 64)) or ""
                if inner in (RDS, RDA):
                    return inner
            raise InputError(f"{path}: a {name}-compressed file that is not R's; unpack it first")
    if other := _first_match(_NOT_READ, content):
        raise not_read(path, other)
    return _first_match(_READ, content) or TEXT


def not_read(path: Path, what: str) -> InputError:
    return InputError(f"{path}: {what}, a format that swsim does not read; save the table as CSV")


def unreadable(path: Path, what: str, error: Exception) -> InputError:
    return InputError(f"{path}: not a readable {what} ({error}); save it again, or as CSV")


def _first_match(patterns: dict[bytes, str], content: bytes) -> str | None:
    head = content[:1000]
    return next((name for magic, name in patterns.items() if re.match(magic, head, re.S)), None)


def _zipped(content: bytes, path: Path, limit: int) -> str:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            names = archive.namelist()
            if (unpacked := sum(member.file_size for member in archive.infolist())) > 10 * limit:
                raise ValueError(f"it unpacks to {unpacked // 10**6:,} MB")
            if "mimetype" in names and b"spreadsheet" in archive.read("mimetype"):
                return ODS
    except (zipfile.BadZipFile, zlib.error, ValueError, RuntimeError) as error:
        raise unreadable(path, ".xlsx workbook", error) from None
    if other := next((what for name, what in _IN_ZIP.items() if name in names), None):
        raise not_read(path, other)
    if "[Content_Types].xml" not in names:
        raise InputError(f"{path}: a zip archive that is not a workbook; unpack it first")
    return XLSX
