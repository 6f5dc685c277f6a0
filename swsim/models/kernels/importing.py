"""Importing compiled code, which may fail. The core then fits what the kernels would have."""

from collections.abc import Mapping
from importlib import import_module
from types import ModuleType

from swsim.messages import warn

FAILED_TO_LOAD = "The compiled code could not be loaded"
failures: dict[str, str] = {}  # why each module could not be imported, here or in a worker


def try_to_import(module: str) -> ModuleType | None:
    """Return the module, or warn and return None."""
    if module in failures:
        return None
    try:
        return import_module(module)
    except Exception as error:  # a numba that does not suit NumPy or the system can raise anything
        first_line = str(error).partition("\n")[0].rstrip(".")
        record_failures({module: f"{type(error).__name__}: {first_line}"})
        return None


def record_failures(found: Mapping[str, str]) -> None:
    """Remember modules that failed to import, and warn once of each cause."""
    for module, cause in found.items():
        if cause not in failures.values():
            warn(
                f"{FAILED_TO_LOAD} ({cause}), so models are fitted without it. The results agree "
                "to within the fits' tolerance, but can take far longer. "
                "To mend it, try: pip install --force-reinstall numba"
            )
        failures[module] = cause
