"""Users' functions in R. Each process that calls them keeps one `Rscript` running for each file.

A request is one line of R on its standard input, and it answers with a marked line when it is done.
Tables go each way through a binary file, so that numbers keep every digit: `r_functions.R` has the
other half, and describes that file.
"""

import atexit
import io
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from swsim.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_MARK = b"\x01swsim:"
_DOUBLE, _INTEGER, _LOGICAL, _TEXT = range(4)
_running: "list[_Session]" = []


class RError(Exception):
    """A function stopped with an error, and R goes on."""


class RCrashError(Exception):
    """The R process ended."""


class _Session:
    """An R process that has run one file. It starts when it is first needed."""

    def __init__(self, content: bytes, path: str) -> None:
        self._content = content
        self._path = path
        self._process: subprocess.Popen[bytes] | None = None

    def start(self) -> None:
        if self._process:
            return
        if (rscript := shutil.which("Rscript")) is None:
            raise InputError(
                f"{self._path} needs R, and Rscript was not found; install R from "
                "https://www.r-project.org, and add the folder that holds Rscript to PATH"
            )
        self._folder = Path(tempfile.mkdtemp(prefix="swsim-r-"))
        self._table = self._folder / "table"
        copy = self._folder / "methods.R"  # a Dask worker's machine may lack the file itself
        copy.write_bytes(self._content.removeprefix(b"\xef\xbb\xbf"))
        command = [rscript, str(Path(__file__).with_suffix(".R"))]
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        _running.append(self)
        atexit.unregister(stop_r)
        atexit.register(stop_r)
        paths = (copy, Path(self._path).parent, self._table)
        try:
            self._request(f"load_file({', '.join(_in_r(path.as_posix()) for path in paths)})")
        except (RError, RCrashError) as error:
            self.stop()
            cause = " ".join(str(error).split()) or "R ended"
            raise InputError(f"{self._path} could not be run: {cause}") from None
        self.functions = _read_table(self._table.read_bytes())

    def stop(self) -> None:
        process, self._process = self._process, None
        if process is None:
            return
        _running.remove(self)
        assert process.stdin
        with suppress(OSError):
            process.stdin.close()  # at which an idle R tidies up and ends
        try:
            process.wait(1)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()
        shutil.rmtree(self._folder, ignore_errors=True)

    def call(
        self, name: str, trial: "pd.DataFrame", arguments: Mapping[str, Any], seed: int
    ) -> dict[str, Any]:
        try:
            self.start()
        except InputError as error:  # on a worker that lacks R, or one of its packages
            raise RCrashError(str(error)) from None
        with self._table.open("r+b") as file:  # emptying it first would force a write to the disk
            file.write(_table_bytes(trial))
        self._request(f"call_function({_in_r(name)}, {_in_r(arguments)}, {seed})")
        return _read_table(self._table.read_bytes())

    def _request(self, code: str) -> None:
        process = self._process
        assert process and process.stdin and process.stdout
        with suppress(OSError):  # it has ended, as the lack of an answer shows
            process.stdin.write(code.encode("ascii") + b"\n")
            process.stdin.flush()
        for line in process.stdout:
            printed, mark, error = line.partition(_MARK)
            if printed:
                sys.stderr.write(printed.decode(errors="replace"))
            if mark and error.strip():
                raise RError(error.decode(errors="replace").strip())
            if mark:
                return
        self.stop()
        raise RCrashError


@dataclass(frozen=True, eq=False)
class RFunction:
    name: str
    parameters: tuple[str, ...]
    session: _Session

    def __call__(
        self, trial: "pd.DataFrame", /, rng: np.random.Generator, **arguments: Any
    ) -> "pd.DataFrame":
        import pandas as pd  # slow to import

        seed = int(rng.integers(2**31 - 1))
        return pd.DataFrame(self.session.call(self.name, trial, arguments, seed))


def functions_in_r(content: bytes, path: str) -> dict[str, RFunction]:
    """Run a file, and return the functions that it defines."""
    session = _Session(content, path)
    session.start()
    return {
        name: RFunction(name, tuple(parameters), session)
        for name, parameters in session.functions.items()
    }


def stop_r() -> None:
    """End every R process that this one started."""
    for session in list(_running):
        session.stop()


def _in_r(value: Any) -> str:
    """Return a value of a scenario file as an R constant, in ASCII."""
    if value is None:
        return "NULL"
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        return repr(float(value)).replace("inf", "Inf").replace("nan", "NaN")
    if isinstance(value, Mapping):
        return f"setNames(list({', '.join(map(_in_r, value.values()))}), {_in_r([*value])})"
    if isinstance(value, list | tuple):
        kinds = {float if type(item) is int else type(item) for item in value}
        is_vector = len(kinds) <= 1 and kinds <= {float, bool, str}
        return f"{'c' if is_vector else 'list'}({', '.join(map(_in_r, value))})"
    return f"intToUtf8(c({', '.join(str(ord(character)) for character in str(value))}))"


def _table_bytes(frame: "pd.DataFrame") -> bytes:
    parts = [np.int32(frame.shape[1]).tobytes()]
    for name, column in frame.items():
        kind = {"f": _DOUBLE, "i": _INTEGER, "u": _INTEGER, "b": _LOGICAL}.get(column.dtype.kind)
        if kind is None:
            kind = _TEXT
            values = column.isna().to_numpy(float).tobytes() + b"".join(map(_text_bytes, column))
        else:
            values = column.to_numpy(float, na_value=np.nan).tobytes()
        parts += [_text_bytes(name), np.array([kind, len(column)], np.int32).tobytes(), values]
    return b"".join(parts)


def _text_bytes(value: object) -> bytes:
    return str(value).replace("\0", "").encode() + b"\0"


def _read_table(content: bytes) -> dict[str, Any]:
    stream = io.BytesIO(content)

    def text() -> str:
        length = content.index(b"\0", stream.tell()) - stream.tell()
        return stream.read(length + 1)[:-1].decode(errors="replace")

    columns: dict[str, Any] = {}
    for _ in range(np.frombuffer(stream.read(4), np.int32)[0]):
        name = text()
        kind, length = np.frombuffer(stream.read(8), np.int32).tolist()
        values = np.frombuffer(stream.read(8 * length)).copy()
        is_missing = np.isnan(values)
        values[is_missing] = np.nan  # R's NA is a NaN that signals
        if kind == _TEXT:
            texts = [text() for _ in range(length)]
            columns[name] = [None if lacks else t for lacks, t in zip(values, texts, strict=True)]
        elif kind == _DOUBLE or is_missing.any():
            columns[name] = values
        else:
            columns[name] = values.astype(np.int64 if kind == _INTEGER else bool)
    return columns
