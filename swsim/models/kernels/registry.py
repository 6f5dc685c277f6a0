"""Every kernel, quickest first. One test holds each to the core on the models that it claims.

This module loads no compiled code, so that a run can plan its work without waiting for numba.
"""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING

from swsim.models.inference.intervals import BOOTSTRAP, SANDWICHES
from swsim.models.methods import COX, FIXED_CLUSTERS, GEE
from swsim.models.model import Model
from swsim.models.terms import ModelTerms
from swsim.outcomes.binomial import BINOMIAL
from swsim.outcomes.negative_binomial import NEGATIVE_BINOMIAL
from swsim.outcomes.ordinal import ORDINAL
from swsim.outcomes.poisson import POISSON
from swsim.outcomes.survival import SURVIVAL

if TYPE_CHECKING:
    from swsim.models.kernels.shared.calls import Kernel


@dataclass(frozen=True)
class Entry:
    name: str  # of the module with its compiled code
    engine: str  # the module and the class that put it behind the interface of the core
    claims: Callable[[Model], bool]  # a first sieve; its class's `supports` has the last word
    example: Model  # a small model that it fits, on which it is compiled
    helpers: Callable[[str], set[str]]  # the other compiled functions that an interval needs
    in_batches: bool = True  # whether it fits many trials at once, and so knows no one's rows
    for_refits: bool = False  # whether it is worth using only for a jackknife

    def kernel_for(self, terms: ModelTerms) -> "Kernel | None":
        if not self.claims(terms.model):
            return None
        module, _, name = self.engine.rpartition(".")
        kind = getattr(import_module(f"swsim.models.kernels.{module}"), name)
        return kind(terms) if kind.supports(terms) else None


def _is_of_cells(model: Model) -> bool:
    """Whether its columns and its random terms are constant within cells, but for a person's."""
    return not (model.has_row_columns or model.has_subclusters)


def _linear_cells(model: Model) -> bool:
    return model.is_linear_mixed and _is_of_cells(model)


def _linear_people(model: Model) -> bool:
    is_both = model.follows_people and model.has_subclusters
    return model.is_linear_mixed and model.needs_people and not is_both


def _linear_refits(model: Model) -> bool:
    return model.is_linear_mixed and not (model.follows_people or model.is_nested_exchangeable)


def _exchangeable_people(model: Model) -> bool:
    return _exchangeable_refits(model) and model.needs_people


def _exchangeable_refits(model: Model) -> bool:
    return model.is_linear_mixed and model.is_nested_exchangeable


def _nested(model: Model) -> bool:
    is_known = model.family.name in (NEGATIVE_BINOMIAL.name, ORDINAL.name)
    return model.is_laplace and model.is_nested_exchangeable and is_known


def _cox(model: Model) -> bool:
    return model.method == COX


def _gee_people(model: Model) -> bool:
    return model.method == GEE and model.is_nested_exchangeable and model.has_row_columns


def _slot_helpers(interval: str) -> set[str]:
    return {"robust_in_slots"} if interval in SANDWICHES else set()


def _is_canonical(model: Model) -> bool:
    return model.is_laplace and model.family in (BINOMIAL, POISSON) and model.scale.conditional


def _glmm_cells(model: Model) -> bool:
    return _is_canonical(model) and not model.needs_people


def _glmm_people(model: Model) -> bool:
    return _is_canonical(model) and model.needs_people and not model.has_subclusters


def _gee_cells(model: Model) -> bool:
    is_known = model.method in (GEE, FIXED_CLUSTERS) and model.is_nested_exchangeable
    return is_known and _is_of_cells(model)


def _linear_helpers(interval: str) -> set[str]:
    if interval == BOOTSTRAP:
        return {"resampling"}
    return {"robust"} if interval in SANDWICHES else {"probe"}


def _glmm_helpers(interval: str) -> set[str]:
    return {"robust"} if interval in SANDWICHES else {"probe", "gradient"}


def _gee_helpers(interval: str) -> set[str]:
    return {"gee_robust"} if interval in SANDWICHES else {"gee_covariance"}


def _no_helpers(interval: str) -> set[str]:
    return set()


_LINEAR = Model.of("A")
_COHORT = ["cluster", "individual"]

KERNELS = [
    Entry(
        "spectral", "linear_cells.engine.SpectralKernel", _linear_cells, _LINEAR, _linear_helpers
    ),
    Entry(
        "cellwise", "linear_cells.engine.CellwiseKernel", _linear_cells, _LINEAR, _linear_helpers
    ),
    Entry(
        "blockwise", "linear_cells.engine.BlockwiseKernel", _linear_cells, _LINEAR, _linear_helpers
    ),
    Entry(
        "exchangeable",
        "linear_people.engine.ExchangeableKernel",
        _exchangeable_people,
        Model.of("A", covariates=["age"]),
        _slot_helpers,
    ),
    Entry(
        "exchangeable",
        "linear_people.refits.ExchangeableRefitsKernel",
        _exchangeable_refits,
        _LINEAR,
        _no_helpers,
        in_batches=False,
        for_refits=True,
    ),
    Entry(
        "personwise",
        "linear_people.engine.PeopleKernel",
        _linear_people,
        Model.of("A", random=_COHORT),
        _slot_helpers,
    ),
    Entry(
        "personwise",
        "linear_people.refits.RefitsKernel",
        _linear_refits,
        Model.of("A", random=["cluster", "treatment"]),
        _no_helpers,
        in_batches=False,
        for_refits=True,
    ),
    Entry(
        "nested",
        "nested.engine.NestedKernel",
        _nested,
        Model.of("A", family=ORDINAL),
        _no_helpers,
        in_batches=False,
    ),
    Entry(
        "risk_sets",
        "cox.engine.CoxKernel",
        _cox,
        Model.of("A", family=SURVIVAL),
        _no_helpers,
        in_batches=False,
        for_refits=True,
    ),
    Entry(
        "gee_people",
        "gee_people.engine.GeePeopleKernel",
        _gee_people,
        Model.of("A", gee="independence", covariates=["age"]),
        _slot_helpers,
    ),
    Entry(
        "laplace",
        "glmm_cells.engine.LaplaceKernel",
        _glmm_cells,
        Model.of("A", random=["cluster"], family=BINOMIAL),
        _glmm_helpers,
    ),
    Entry(
        "laplace_people",
        "glmm_people.engine.LaplacePeopleKernel",
        _glmm_people,
        Model.of("A", random=_COHORT, family=BINOMIAL),
        _no_helpers,
    ),
    Entry(
        "gee",
        "gee_cells.engine.GeeKernel",
        _gee_cells,
        Model.of("A", gee="independence"),
        _gee_helpers,
    ),
]


def entries_for(model: Model, singly: bool = False) -> list[Entry]:
    """Return those that claim the model.

    An analysis that goes back to a trial's rows needs it fitted `singly`.
    """
    if singly:
        return [entry for entry in KERNELS if not entry.in_batches and entry.claims(model)]
    return [entry for entry in KERNELS if not entry.for_refits and entry.claims(model)]


def kernels_for(terms: ModelTerms, singly: bool = False) -> dict[Entry, "Kernel"]:
    """Return the quickest of each folder. Each takes the trials that those before it cannot."""
    found: dict[Entry, Kernel] = {}
    folders = set()
    for entry in entries_for(terms.model, singly):
        folder = entry.engine.partition(".")[0]
        if folder in folders:
            continue
        if kernel := entry.kernel_for(terms):
            found[entry] = kernel
            folders.add(folder)
    return found
