"""Every kernel, quickest first. One test holds each to the core on the models that it claims.

This module loads no compiled code, so that a run can plan its work without waiting for numba.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING

from swsim.design.random_terms import SubclusterPeriod
from swsim.models.inference.intervals import BOOTSTRAP, SANDWICHES
from swsim.models.kernels.importing import failures, try_to_import
from swsim.models.methods import COX, FIXED_CLUSTERS, GEE, LAPLACE, LINEAR, Method
from swsim.models.model import Model
from swsim.models.terms import ModelTerms
from swsim.outcomes.binomial import BINOMIAL
from swsim.outcomes.family import Family
from swsim.outcomes.gaussian import GAUSSIAN
from swsim.outcomes.lognormal import LOGNORMAL
from swsim.outcomes.negative_binomial import NEGATIVE_BINOMIAL
from swsim.outcomes.ordinal import ORDINAL
from swsim.outcomes.poisson import POISSON
from swsim.outcomes.survival import SURVIVAL

if TYPE_CHECKING:
    from swsim.models.kernels.shared.calls import Kernel


# The fields of `Model` that the kernels were written for. A model that sets any other, such as a
# new variant of a known method, is left to the core.
KNOWN_SETTINGS = frozenset({
    "family", "link", "method", "effect", "time", "random", "reml", "interaction", "covariates",
    "gee", "fixed_clusters", "anticipation", "carryover", "stratified", "correlated", "subgroup",
    "standardised", "competing", "impute", "auxiliary", "shift",
})  # fmt: skip


@dataclass(frozen=True)
class Entry:
    name: str  # of the module with its compiled code
    engine: str  # the module and the class that put it behind the interface of the core
    methods: tuple[Method, ...]
    families: tuple[Family, ...]
    has_structure: Callable[[Model], bool]  # whether it fits such random terms and columns
    example: Model  # a small model that it fits, on which it is compiled
    helpers: Callable[[str], set[str]]  # the other compiled functions that an interval needs
    in_batches: bool = True  # whether it fits many trials at once, and so knows no one's rows
    for_refits: bool = False  # whether it is worth using only for a jackknife

    @property
    def module(self) -> str:
        return f"swsim.models.kernels.{self.engine.rpartition('.')[0]}"

    def claims(self, model: Model) -> bool:
        """Whether the entry lists the model. Its class's `supports` has the last word."""
        if model.method not in self.methods or model.family not in self.families:
            return False
        return _has_only_known_settings(model) and self.has_structure(model)

    def kernel_for(self, terms: ModelTerms) -> "Kernel | None":
        module = try_to_import(self.module) if self.claims(terms.model) else None
        if module is None:
            return None
        kind = getattr(module, self.engine.rpartition(".")[2])
        return kind(terms) if kind.supports(terms) else None


def _has_only_known_settings(model: Model) -> bool:
    others = (field for field in fields(model) if field.name not in KNOWN_SETTINGS)
    return all(getattr(model, field.name) == field.default for field in others)


def _is_of_cells(model: Model) -> bool:
    """Whether a model's columns and random terms are constant within cells, but for a person's."""
    return not (model.has_row_columns or model.has_subclusters)


def _is_of_people(model: Model) -> bool:
    return model.needs_people and not (model.follows_people and model.has_subclusters)


def _is_exchangeable(model: Model) -> bool:
    return model.is_nested_exchangeable


def _is_exchangeable_with_people(model: Model) -> bool:
    return model.is_nested_exchangeable and model.needs_people


def _is_exchangeable_with_row_columns(model: Model) -> bool:
    return model.is_nested_exchangeable and model.has_row_columns


def _is_exchangeable_or_decaying_in_cells(model: Model) -> bool:
    return (model.is_nested_exchangeable or model.gee == "decay") and _is_of_cells(model)


def _is_not_exchangeable(model: Model) -> bool:
    return not (model.is_nested_exchangeable or (model.follows_people and model.has_subclusters))


def _is_canonical_in_cells(model: Model) -> bool:
    return model.scale.conditional and not model.needs_people


def _is_canonical_with_people(model: Model) -> bool:
    has_ward_periods = SubclusterPeriod in model.kinds
    return model.scale.conditional and _is_of_people(model) and not has_ward_periods


def _has_no_random_terms(model: Model) -> bool:
    return not model.kinds


def _slot_helpers(interval: str) -> set[str]:
    return {"robust_in_slots"} if interval in SANDWICHES else set()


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


_NORMAL = (GAUSSIAN, LOGNORMAL)
_WITH_A_MEAN = (*_NORMAL, BINOMIAL, POISSON)
_MODEL_A = Model.of("A")
_COHORT = ["cluster", "individual"]

KERNELS = [
    Entry(
        "spectral",
        "linear_cells.engine.SpectralKernel",
        (LINEAR,),
        _NORMAL,
        _is_of_cells,
        _MODEL_A,
        _linear_helpers,
    ),
    Entry(
        "cellwise",
        "linear_cells.engine.CellwiseKernel",
        (LINEAR,),
        _NORMAL,
        _is_of_cells,
        _MODEL_A,
        _linear_helpers,
    ),
    Entry(
        "blockwise",
        "linear_cells.engine.BlockwiseKernel",
        (LINEAR,),
        _NORMAL,
        _is_of_cells,
        _MODEL_A,
        _linear_helpers,
    ),
    Entry(
        "exchangeable",
        "linear_people.engine.ExchangeableKernel",
        (LINEAR,),
        _NORMAL,
        _is_exchangeable_with_people,
        Model.of("A", covariates=["age"]),
        _slot_helpers,
    ),
    Entry(
        "exchangeable",
        "linear_people.refits.ExchangeableRefitsKernel",
        (LINEAR,),
        _NORMAL,
        _is_exchangeable,
        _MODEL_A,
        _no_helpers,
        in_batches=False,
        for_refits=True,
    ),
    Entry(
        "personwise",
        "linear_people.engine.PeopleKernel",
        (LINEAR,),
        _NORMAL,
        _is_of_people,
        Model.of("A", random=_COHORT),
        _slot_helpers,
    ),
    Entry(
        "personwise",
        "linear_people.refits.RefitsKernel",
        (LINEAR,),
        _NORMAL,
        _is_not_exchangeable,
        Model.of("A", random=["cluster", "treatment"]),
        _no_helpers,
        in_batches=False,
        for_refits=True,
    ),
    Entry(
        "nested",
        "nested.engine.NestedKernel",
        (LAPLACE,),
        (NEGATIVE_BINOMIAL, ORDINAL),
        _is_exchangeable,
        Model.of("A", family=ORDINAL),
        _no_helpers,
        in_batches=False,
    ),
    Entry(
        "risk_sets",
        "cox.engine.CoxKernel",
        (COX,),
        (SURVIVAL,),
        _has_no_random_terms,
        Model.of("A", family=SURVIVAL),
        _no_helpers,
        in_batches=False,
        for_refits=True,
    ),
    Entry(
        "gee_people",
        "gee_people.engine.GeePeopleKernel",
        (GEE,),
        _WITH_A_MEAN,
        _is_exchangeable_with_row_columns,
        Model.of("A", gee="independence", covariates=["age"]),
        _slot_helpers,
    ),
    Entry(
        "laplace",
        "glmm_cells.engine.LaplaceRefitsKernel",
        (LAPLACE,),
        (BINOMIAL, POISSON),
        _is_canonical_in_cells,
        Model.of("A", random=["cluster"], family=BINOMIAL),
        _no_helpers,
        in_batches=False,
        for_refits=True,
    ),
    Entry(
        "laplace_people",
        "glmm_people.engine.LaplacePeopleRefitsKernel",
        (LAPLACE,),
        (BINOMIAL, POISSON),
        _is_canonical_with_people,
        Model.of("A", random=_COHORT, family=BINOMIAL),
        _no_helpers,
        in_batches=False,
        for_refits=True,
    ),
    Entry(
        "laplace",
        "glmm_cells.engine.LaplaceKernel",
        (LAPLACE,),
        (BINOMIAL, POISSON),
        _is_canonical_in_cells,
        Model.of("A", random=["cluster"], family=BINOMIAL),
        _glmm_helpers,
    ),
    Entry(
        "laplace_people",
        "glmm_people.engine.LaplacePeopleKernel",
        (LAPLACE,),
        (BINOMIAL, POISSON),
        _is_canonical_with_people,
        Model.of("A", random=_COHORT, family=BINOMIAL),
        _slot_helpers,
    ),
    Entry(
        "gee",
        "gee_cells.engine.GeeKernel",
        (GEE, FIXED_CLUSTERS),
        _WITH_A_MEAN,
        _is_exchangeable_or_decaying_in_cells,
        Model.of("A", gee="independence"),
        _gee_helpers,
    ),
]


def entries_for(model: Model, singly: bool = False) -> list[Entry]:
    """Return the entries that claim the model, but for those known to fail on import.

    An analysis that goes back to a trial's rows needs it fitted `singly`.
    """
    claiming = [entry for entry in KERNELS if entry.claims(model) and entry.module not in failures]
    if singly:
        return [entry for entry in claiming if not entry.in_batches]
    return [entry for entry in claiming if not entry.for_refits]


def kernels_for(terms: ModelTerms, singly: bool = False) -> dict[Entry, "Kernel"]:
    """Return each folder's quickest kernel. Each takes the trials that those before it cannot."""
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
