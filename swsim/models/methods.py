"""The methods of estimation, and what each supports. Their fits are in `core/`."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from swsim.outcomes.family import Family


@dataclass(frozen=True)
class Method:
    name: str
    kind_in_words: str  # as in "the analysis is a mixed model"
    subject: str  # as in "GEE has no random effects"
    has_random_effects: bool = False
    is_conditional: bool = False  # whether an effect on events holds within a cluster
    # For each interval that it lacks: why, as in "it does not apply to ..."
    lacks: Mapping[str, str] = field(default_factory=dict, compare=False)
    default_interval: str = "robust"  # for a model without a residual variance
    allows_for: tuple[str, ...] = ()  # the keys of the variances that it covers with no term


@dataclass(frozen=True)
class WorkingCorrelation:
    """A working correlation of GEE. Its equations are in `core/`."""

    parameters: tuple[str, ...]  # their names in tables
    allows_for: tuple[str, ...]  # the keys of the variances that its own standard error covers
    # Whether a cluster's matrix is that of a cluster effect and a cluster-period effect. Only such
    # a one has a kernel, a power formula and a twin in statsmodels.
    is_nested_exchangeable: bool = True

    @property
    def follows_people(self) -> bool:
        return "individual" in self.allows_for

    @property
    def needs_pairs_in_cells(self) -> bool:
        """Whether a parameter is known only from two people of one cluster-period."""
        return "cluster_period" in self.allows_for


WORKING_CORRELATIONS = {
    "independence": WorkingCorrelation((), allows_for=()),
    "exchangeable": WorkingCorrelation(("correlation",), allows_for=("cluster",)),
    "nested": WorkingCorrelation(
        ("within_period", "between_periods"), allows_for=("cluster", "cluster_period")
    ),
    "decay": WorkingCorrelation(
        ("within_period", "decay"), allows_for=("cluster",), is_nested_exchangeable=False
    ),
    "cohort": WorkingCorrelation(
        ("within_period", "between_periods", "same_person"),
        allows_for=("cluster", "cluster_period", "individual"),
        is_nested_exchangeable=False,
    ),
}

_NO_CLUSTERS = "without random effects, since it never resamples clusters"

LINEAR = Method("linear", "mixed model", "a linear mixed model", has_random_effects=True)
LAPLACE = Method(
    "laplace",
    "mixed model",
    "a mixed model",
    has_random_effects=True,
    is_conditional=True,
    lacks={
        "bootstrap": (
            "to {a_family} model, which is fitted to counts and not to people who could be "
            "resampled"
        ),
    },
)
GEE = Method(
    "gee",
    "marginal model",
    "GEE",
    lacks={"bootstrap": _NO_CLUSTERS, "satterthwaite": "to GEE, which has no likelihood"},
)
FIXED_CLUSTERS = Method(
    "fixed_clusters",
    "regression model",
    "a model with fixed clusters",
    is_conditional=True,
    allows_for=("cluster",),
    lacks={"bootstrap": _NO_CLUSTERS},
)

_NO_LINEAR_MODEL = "to a Cox model, which has no working linear model to correct"
COX = Method(
    "cox",
    "Cox model",
    "a Cox model",
    lacks={"bootstrap": _NO_CLUSTERS, "robust": _NO_LINEAR_MODEL, "cr3": _NO_LINEAR_MODEL},
    default_interval="jackknife",
)

METHODS = {method.name: method for method in (LINEAR, LAPLACE, GEE, FIXED_CLUSTERS, COX)}


def method_for(family: Family, gee: str | None, fixed_clusters: bool) -> Method:
    """Return the method that a model's settings ask for, whether or not the family has it."""
    if gee:
        return GEE
    return FIXED_CLUSTERS if fixed_clusters else METHODS[family.methods[0]]
