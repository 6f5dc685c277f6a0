"""Stepped-wedge trials of several interventions whose effects change with exposure time.

The names in `__all__` are the public interface. Everything in the submodules is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from swsim._version import __version__
from swsim.errors import (
    DataWarning,
    InputError,
    ModelWarning,
    NotEstimableError,
    SwsimError,
    SwsimWarning,
)

if TYPE_CHECKING:
    from swsim.analysis.tables import Analysis
    from swsim.api.allocation import randomize
    from swsim.api.analysis import analyze
    from swsim.api.calibration import calibrate
    from swsim.api.planning import bias, optimize, power
    from swsim.api.study import run, save, simulate, summarize
    from swsim.data.options import Reading

_HOMES = {
    "Analysis": "swsim.analysis.tables",
    "Reading": "swsim.data.options",
    "analyze": "swsim.api.analysis",
    "bias": "swsim.api.planning",
    "calibrate": "swsim.api.calibration",
    "randomize": "swsim.api.allocation",
    "optimize": "swsim.api.planning",
    "power": "swsim.api.planning",
    "run": "swsim.api.study",
    "save": "swsim.api.study",
    "simulate": "swsim.api.study",
    "summarize": "swsim.api.study",
}

__all__ = [
    "Analysis",
    "DataWarning",
    "InputError",
    "ModelWarning",
    "NotEstimableError",
    "Reading",
    "SwsimError",
    "SwsimWarning",
    "__version__",
    "analyze",
    "bias",
    "calibrate",
    "optimize",
    "power",
    "randomize",
    "run",
    "save",
    "simulate",
    "summarize",
]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that `swsim --help` need not wait for pandas.
    if name in _HOMES:
        return getattr(import_module(_HOMES[name]), name)
    raise AttributeError(f"module 'swsim' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
