"""Every kernel, quickest first. One test holds each to the core on the models that it claims.

This module loads no compiled code, so that a run can plan its work without waiting for numba.
"""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING

from swsim.models.inference.intervals import BOOTSTRAP, SANDWICHES
from swsim.models.model import Model
from swsim.models.terms import ModelTerms
from swsim.outcomes.binomial import BINOMIAL
from swsim.outcomes.poisson import POISSON

if TYPE_CHECKING:
    from swsim.models.kernels.shared.calls import Kernel


@dataclass(frozen=True)
class Entry:
    name: str  # of the module with its compiled code
    engine: str  # the folder and the class that puts it behind the interface of the core
    claims: Callable[[Model], bool]  # a first sieve; its class's `supports` has the last word
    example: Model  # a small model that it fits, on which it is compiled
    helpers: Callable[[str], set[str]]  # the other compiled functions that an interval needs
    in_batches: bool = True  # whether it fits many trials at once, and so knows no one's rows

    def kernel_for(self, terms: ModelTerms) -> "Kernel | None":
        if not self.claims(terms.model):
            return None
        folder, name = self.engine.split(".")
        kind = getattr(import_module(f"swsim.models.kernels.{folder}.engine"), name)
        return kind(terms) if kind.supports(terms) else None


def _is_of_cells(model: Model) -> bool:
    """Whether its columns and its random terms are constant within cells, but for a person's."""
    return not (model.has_row_columns or model.has_subclusters)


def _linear_cells(model: Model) -> bool:
    return model.is_linear_mixed and _is_of_cells(model)


def _linear_people(model: Model) -> bool:
    return model.is_linear_mixed and model.needs_people and not model.has_subclusters


def _is_canonical(model: Model) -> bool:
    return model.is_laplace and model.family in (BINOMIAL, POISSON) and model.scale.conditional


def _events_cells(model: Model) -> bool:
    return _is_canonical(model) and not model.needs_people


def _events_people(model: Model) -> bool:
    return _is_canonical(model) and model.needs_people and not model.has_subclusters


def _gee_cells(model: Model) -> bool:
    is_known = model.fixed_clusters or model.gee in ("independence", "exchangeable", "nested")
    return is_known and _is_of_cells(model)


def _linear_helpers(interval: str) -> set[str]:
    if interval == BOOTSTRAP:
        return {"resampling"}
    return {"robust"} if interval in SANDWICHES else {"probe"}


def _events_helpers(interval: str) -> set[str]:
    return {"robust"} if interval in SANDWICHES else {"probe", "gradient"}


def _gee_helpers(interval: str) -> set[str]:
    return {"robust"} if interval in SANDWICHES else set()


def _no_helpers(interval: str) -> set[str]:
    return set()


_LINEAR = Model.of("A")
_COHORT = ["cluster", "individual"]

KERNELS = [
    Entry("spectral", "linear_cells.SpectralKernel", _linear_cells, _LINEAR, _linear_helpers),
    Entry("cellwise", "linear_cells.CellwiseKernel", _linear_cells, _LINEAR, _linear_helpers),
    Entry("blockwise", "linear_cells.BlockwiseKernel", _linear_cells, _LINEAR, _linear_helpers),
    Entry(
        "personwise",
        "linear_people.PeopleKernel",
        _linear_people,
        Model.of("A", random=_COHORT),
        _no_helpers,
    ),
    Entry(
        "laplace",
        "events_cells.LaplaceKernel",
        _events_cells,
        Model.of("A", random=["cluster"], family=BINOMIAL),
        _events_helpers,
    ),
    Entry(
        "laplace_people",
        "events_people.LaplacePeopleKernel",
        _events_people,
        Model.of("A", random=_COHORT, family=BINOMIAL),
        _no_helpers,
    ),
    Entry(
        "gee", "gee_cells.GeeKernel", _gee_cells, Model.of("A", gee="independence"), _gee_helpers
    ),
]


def has_a_kernel(model: Model, singly: bool = False) -> bool:
    return any(entry.claims(model) for entry in KERNELS if not (singly and entry.in_batches))


def kernels_for(terms: ModelTerms, singly: bool = False) -> dict[Entry, "Kernel"]:
    """Return the quickest of each folder. Each takes the trials that those before it cannot.

    An analysis that goes back to a trial's rows needs it fitted `singly`.
    """
    found: dict[Entry, Kernel] = {}
    folders = set()
    for entry in KERNELS:
        folder = entry.engine.partition(".")[0]
        if folder in folders or (singly and entry.in_batches):
            continue
        if kernel := entry.kernel_for(terms):
            found[entry] = kernel
            folders.add(folder)
    return found
