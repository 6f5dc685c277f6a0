"""The form's fields: what each is called, how it is explained, and the keys that it stands for."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

Values = dict[str, str]  # what the form holds, by the fields' names
FROM_FILE = "from_file"  # a choice that leaves an opened file's own setting as it is


@dataclass(frozen=True)
class Field:
    name: str
    label: str
    keys: tuple[str, ...] = ()  # whose mistakes appear beside it
    hint: str = ""
    choices: Mapping[str, str] = field(default_factory=dict)  # none, if it is typed
    only_if: tuple[str, tuple[str, ...]] | None = None  # another field has one of these values
    is_number: bool = True

    def applies(self, values: Mapping[str, str]) -> bool:
        return self.only_if is None or values[self.only_if[0]] in self.only_if[1]


class Group(NamedTuple):
    title: str
    fields: tuple[Field, ...]
    is_folded: bool = False


def _name(name: str, label: str, only_if: tuple[str, tuple[str, ...]] | None = None) -> Field:
    return Field(name, label, (f"names.{name}",), only_if=only_if, is_number=False)


_TWO = ("type", ("concurrent", "factorial"))
_NORMAL = ("family", ("gaussian", "lognormal"))
_NOT_NORMAL = ("family", ("binomial", "poisson"))

_QUESTION = (
    Field(
        "solve",
        "Find",
        choices={
            "": "The power",
            "n": "The cluster-period size",
            "clusters": "The number of clusters",
            "effect": "The detectable effect",
        },
    ),
    Field(
        "target",
        "Power to reach",
        hint="Such as 0.8",
        only_if=("solve", ("n", "clusters", "effect")),
    ),
)
_OUTCOME = (
    Field(
        "family",
        "Outcome",
        ("outcome.family",),
        choices={
            "gaussian": "Continuous",
            "binomial": "Binary",
            "poisson": "Count",
            "lognormal": "Skewed, such as a stay",
        },
    ),
    _name("outcome", "Its name"),
    Field(
        "baseline",
        "Under usual care",
        ("outcome.baseline",),
        "The mean, risk (0.25 for 25%), rate or median",
    ),
    Field(
        "stated_as",
        "Effect given as",
        choices={"treated": "Treated outcome", "difference": "Difference", "ratio": "Ratio"},
    ),
    Field(
        "effect",
        "With the intervention",
        ("effect", "effect.treated", "effect.difference", "effect.ratio", "effect.average"),
        "On average over exposure time",
    ),
    Field("second_effect", "With the second intervention", only_if=_TWO),
    Field(
        "sd",
        "Standard deviation",
        ("variance.sd", "variance.total"),
        "Over all people; of the logarithm, if skewed",
        only_if=_NORMAL,
    ),
    Field(
        "person_time",
        "Time at risk",
        ("outcome.person_time",),
        "For each person and period; 1 if empty",
        only_if=("family", ("poisson",)),
    ),
)
_DESIGN = (
    Field(
        "type",
        "Interventions",
        ("design.type",),
        choices={"single": "One", "concurrent": "Two, side by side", "factorial": "Two, combined"},
    ),
    Field("clusters", "Clusters", ("design.clusters",), "In all"),
    Field(
        "steps", "Steps", ("design.steps", "design.periods"), "Times at which clusters cross over"
    ),
    Field(
        "n", "Cluster-period size", ("design.n", "design.n.mean"), "People per cluster and period"
    ),
    Field(
        "transition", "Transition", ("design.transition",), "Unobserved periods at each crossover"
    ),
    Field("size_cv", "Variation in size", ("design.n.cv",), "CV between clusters; empty if equal"),
)
_CORRELATIONS = (
    Field(
        "icc",
        "Intracluster correlation",
        ("variance", "variance.icc", "variance.residual"),
        "The ICC: between two people of one cluster in one period",
    ),
    Field(
        "cac",
        "Cluster autocorrelation",
        ("variance.cac",),
        "The share of the ICC that remains between periods",
    ),
    Field(
        "iac",
        "Individual autocorrelation",
        ("variance.iac",),
        "Between one person's repeated outcomes; empty unless a cohort",
    ),
)
_ANALYSIS = (
    Field(
        "pattern",
        "Effect over exposure time",
        ("effect.pattern",),
        choices={
            "A": "Constant at once",
            "B3": "None in first period",
            "B2": "None in first half",
            "B4": "Builds up gradually",
        },
    ),
    Field(
        "model",
        "Model",
        ("models",),
        choices={
            "A": "A: constant effect",
            "B": "B: varying effect",
            "delayed_1": "Constant after a period",
            "spline_3": "A smooth curve",
        },
    ),
)
_MORE_DESIGN = (
    Field(
        "baseline_periods",
        "Baseline periods",
        ("design.baseline_periods",),
        "Before the first step; 1 if empty",
    ),
    Field(
        "step_length", "Step length", ("design.step_length",), "Periods between steps; 1 if empty"
    ),
    Field(
        "final_periods",
        "Final periods",
        ("design.final_periods",),
        "With everyone treated; 1 if empty",
    ),
    Field(
        "churn", "Turnover of a cohort", ("design.churn",), "The share replaced after each period"
    ),
    Field("icc_lower", "Lower limit of the ICC", ("calibrated",), "For the bands; half if empty"),
    Field("icc_upper", "Upper limit of the ICC", (), "For the bands; double if empty"),
)
_MORE_ANALYSIS = (
    Field(
        "method",
        "Fitted as",
        hint="Usually GEE for a population's risks or rates, and otherwise a mixed model",
        choices={"": "Usual for the outcome", "mixed": "Mixed model", "gee": "GEE"},
        only_if=("model", ("A", "B", "delayed_1", "spline_3")),
    ),
    Field(
        "interval",
        "Confidence interval",
        ("intervals",),
        choices={
            "robust": "Cluster-robust (CR2)",
            "satterthwaite": "Satterthwaite",
            "wald": "Wald",
            "kenward_roger": "Kenward and Roger",
            "jackknife": "Jackknife",
        },
    ),
    Field(
        "link",
        "Effect estimated as",
        ("outcome.link",),
        choices={"": "Odds or rate ratio", "log": "Risk or rate ratio", "identity": "Difference"},
        only_if=_NOT_NORMAL,
    ),
    Field(
        "marginal",
        "Risks and rates are",
        ("outcome.marginal",),
        choices={"true": "The population's", "false": "A typical cluster's"},
        only_if=_NOT_NORMAL,
    ),
    Field("alpha", "Significance level", ("alpha",), "Two-sided; 0.05 if empty"),
    Field("replicates", "Simulated trials", ("replicates",), "1,000 or 2,000 if empty"),
)
_NAMES = (
    _name("unit", "The outcome's unit is"),
    _name("cluster", "A cluster is a"),
    _name("person", "A person is a"),
    _name("period", "A period is a"),
    _name("interventions", "The intervention is"),
    _name("second_intervention", "The second is", _TWO),
)
GROUPS = (
    Group("Question", _QUESTION),
    Group("Outcome and effect", _OUTCOME),
    Group("Design", _DESIGN),
    Group("Correlations", _CORRELATIONS),
    Group("Time and analysis", _ANALYSIS),
    Group("More about the design", _MORE_DESIGN, is_folded=True),
    Group("More about the analysis", _MORE_ANALYSIS, is_folded=True),
    Group("Names for the report", _NAMES, is_folded=True),
)
FIELDS = {each.name: each for group in GROUPS for each in group.fields}
BLANK: Values = {name: next(iter(each.choices), "") for name, each in FIELDS.items()} | {
    "target": "0.8"
}
