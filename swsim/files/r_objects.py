"""R's serialisation format, as `saveRDS` and `save` write it.

A workspace can hold any object, and has no index, so all of it must be walked to reach a data
frame. No Python library gets through every kind (fitted models, S4 objects, byte code), or holds
back a compact sequence until its length has been checked. Nothing here is ever evaluated.
"""

import codecs
import io
import struct
from dataclasses import dataclass, field
from typing import Any, BinaryIO

import numpy as np

from swsim import limits

# R's codes for the types of object
SYMBOL, ENVIRONMENT, CHARACTERS, LOGICAL, INTEGER, REAL = 1, 4, 9, 10, 13, 14
COMPLEX, STRINGS, LIST, EXPRESSIONS, BYTE_CODE, POINTER, RAW = 15, 16, 19, 20, 21, 22, 24
PAIRS, COMPACT, NULL = 2, 238, 254
NA_INTEGER = -(2**31)
_LIKE_PAIRS = (PAIRS, 3, 5, 6, 17)  # also closures, promises, calls and dots
_PRIMITIVES = (7, 8)
_WEAK_REFERENCE, _S4, _REFERENCE = 23, 25, 255
_SINGLETONS = (241, 242, 250, 251, 252, 253, NULL)  # such as the global environment
_NAMED_ENVIRONMENTS = (247, 248, 249)
_CODE_DEFINITION, _CODE_REFERENCE = 244, 243
_CODE_PAIRS_WITH_ATTRIBUTES = (239, 240)
_CODE_PAIRS = (2, 6, *_CODE_PAIRS_WITH_ATTRIBUTES)
_HAS_ATTRIBUTES, _HAS_TAG, _LATIN_1, _UTF_8 = 1 << 9, 1 << 10, 1 << 14, 1 << 15


class TooLargeError(ValueError):
    """The file is sound, but beyond a limit."""


@dataclass(eq=False)
class RObject:
    type: int
    value: Any = None  # an array, a list of objects or strings, or a list of (tag, object) pairs
    attributes: dict[str, "RObject"] = field(default_factory=dict)


class Parser:
    """Reads one object. Raises ValueError or EOFError if the stream is damaged."""

    def __init__(self, stream: BinaryIO, encoding: str | None) -> None:
        self._stream = stream
        self._left = limits.DATA_BYTES
        self._references: list[RObject] = []
        header = stream.readline(8)
        self.is_workspace = header.startswith(b"RD")
        if self.is_workspace:
            header = stream.readline(8)
        self._is_text = header.startswith(b"A")
        self._order = ">" if header.startswith(b"X") else "<"
        version, _, _ = (self._integer() for _ in range(3))
        native = self._string(self._integer()).decode() if version == 3 else "utf-8"
        self._encoding = encoding or native

    def read(self) -> RObject:
        return self._object(self._integer())

    def _object(self, flags: int) -> RObject:
        kind = flags & 0xFF
        if kind in _SINGLETONS:
            return RObject(kind)
        if kind == _REFERENCE:
            return self._references[((flags >> 8) or self._integer()) - 1]
        if kind in _LIKE_PAIRS:
            return self._pairs(flags)
        if kind == COMPACT:
            about = self.read()
            state = self.read()
            return RObject(kind, (about.value[0][1].value, state), self._attributes())
        found = RObject(kind)
        if kind in (SYMBOL, ENVIRONMENT, POINTER, _WEAK_REFERENCE, *_NAMED_ENVIRONMENTS):
            self._references.append(found)
        found.value = self._value(kind, flags)
        if flags & _HAS_ATTRIBUTES:
            found.attributes = self._attributes()
        return found

    def _value(self, kind: int, flags: int) -> Any:
        if kind == CHARACTERS:
            return self._text(flags)
        if kind == SYMBOL:
            return self.read().value
        if kind in (LOGICAL, INTEGER):
            return self._numbers("i4", self._length())
        if kind in (REAL, COMPLEX):
            return self._numbers("f8", self._length() * (2 if kind == COMPLEX else 1))
        if kind == RAW:
            return self._numbers("u1", self._length())
        if kind == STRINGS:
            return [self._text(self._integer()) for _ in range(self._count())]
        if kind in (LIST, EXPRESSIONS):
            return [self.read() for _ in range(self._count())]
        self._skip(kind)
        return None

    def _skip(self, kind: int) -> None:
        """Pass over an object that cannot be part of a table."""
        if kind == ENVIRONMENT:
            self._integer()  # whether it is locked
            self._skip_objects(4)  # its parent, frame, hash table and attributes
        elif kind == POINTER:
            self._skip_objects(2)
        elif kind in _NAMED_ENVIRONMENTS:
            self._integer()
            self._skip_objects(self._integer())
        elif kind in _PRIMITIVES:
            self._string(self._integer())
        elif kind == BYTE_CODE:
            self._integer()
            self._skip_code()
        elif kind not in (_WEAK_REFERENCE, _S4):
            raise ValueError(f"it holds an object of the unknown type {kind}")

    def _skip_objects(self, count: int) -> None:
        for _ in range(count):
            self.read()

    def _skip_code(self) -> None:
        self.read()  # the instructions, which the constants follow
        for _ in range(self._integer()):
            kind = self._integer()
            if kind == BYTE_CODE:
                self._skip_code()
            else:
                self._skip_constant(kind)

    def _skip_constant(self, kind: int) -> None:
        while kind in (_CODE_DEFINITION, *_CODE_PAIRS):
            if kind == _CODE_DEFINITION:
                _, kind = self._integer(), self._integer()
            self._skip_objects(2 if kind in _CODE_PAIRS_WITH_ATTRIBUTES else 1)
            self._skip_constant(self._integer())
            kind = self._integer()
        if kind == _CODE_REFERENCE:
            self._integer()
        else:
            self.read()

    def _pairs(self, flags: int) -> RObject:
        pairs: list[tuple[Any, RObject]] = []
        while flags & 0xFF in _LIKE_PAIRS:
            if flags & _HAS_ATTRIBUTES:
                self.read()
            tag = self.read().value if flags & _HAS_TAG else None
            pairs.append((tag, self.read()))
            flags = self._integer()
        self._object(flags)  # what ends the chain
        return RObject(PAIRS, pairs)

    def _attributes(self) -> dict[str, RObject]:
        return dict(self.read().value or ())

    def _text(self, flags: int) -> str | None:
        if (length := self._integer()) < 0:
            return None
        encoding = self._encoding
        if flags & (_UTF_8 | _LATIN_1):
            encoding = "utf-8" if flags & _UTF_8 else "cp1252"
        content = self._string(length)
        try:
            return content.decode(encoding)
        except (UnicodeError, LookupError):
            return content.decode("cp1252", errors="backslashreplace")

    def _length(self) -> int:
        if (length := self._integer()) == -1:
            length = (self._integer() << 32) + (self._integer() & 0xFFFFFFFF)
        if length < 0:
            raise ValueError("it holds a negative length")
        return length

    def _count(self) -> int:
        """Return the length of a vector whose items are read one by one."""
        return checked_length(self._length())

    def _integer(self) -> int:
        if self._is_text:
            return int(self._numbers("i4", 1)[0])
        return int(struct.unpack(f"{self._order}i", self._bytes(4))[0])

    def _numbers(self, kind: str, count: int) -> np.typing.NDArray[Any]:
        if not self._is_text:
            stored = np.dtype(self._order + kind)
            return np.frombuffer(self._bytes(count * stored.itemsize), stored)
        words = (self._line().decode() for _ in range(checked_length(count)))
        return np.array([_number_in(word, kind) for word in words], dtype=kind)

    def _string(self, length: int) -> bytes:
        if self._is_text:
            escaped = self._line().replace(b"\\?", b"?")
            return codecs.decode(escaped, "unicode_escape").encode("latin-1")
        return self._bytes(length)

    def _line(self) -> bytes:
        if not (line := self._stream.readline(io.DEFAULT_BUFFER_SIZE**2)):
            raise EOFError("it ends too soon")
        self._spend(len(line))
        return line.rstrip(b"\r\n")

    def _bytes(self, count: int) -> bytes:
        self._spend(count)
        if len(content := self._stream.read(count)) != count:
            raise EOFError("it ends too soon")
        return content

    def _spend(self, count: int) -> None:
        self._left -= count
        if self._left < 0:
            raise TooLargeError(
                f"it unpacks to at least {(limits.DATA_BYTES - self._left) // 10**6:,} MB, beyond "
                f"the limit of {limits.DATA_BYTES // 10**6:,} MB"
            )


def checked_length(length: int) -> int:
    if length > limits.OBSERVATIONS:
        raise TooLargeError(f"it has {length:,} rows, beyond the limit of {limits.OBSERVATIONS:,}")
    return length


def _number_in(word: str, kind: str) -> float:
    if kind == "u1":
        return int(word, 16)
    if kind == "i4":
        return NA_INTEGER if word == "NA" else int(word)
    if word == "NA":
        return np.nan
    return float.fromhex(word) if "x" in word else float(word)
