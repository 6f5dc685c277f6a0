"""Stepped-wedge trials of several interventions whose effects change with exposure time.

The names in `__all__` are the public interface. Everything in the submodules is internal.
"""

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
    from swsim.api import (
        Analysis,
        Reading,
        analyze,
        bias,
        optimize,
        power,
        run,
        simulate,
        summarize,
    )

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
    "optimize",
    "power",
    "run",
    "simulate",
    "summarize",
]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that `swsim --help` need not wait for pandas.
    if name in __all__:
        from swsim import api

        return getattr(api, name)
    raise AttributeError(f"module 'swsim' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
