"""The schema of one scenario's settings. Checks that span several keys are in `resolve`."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Annotated, Any, get_args

from pydantic import Field, create_model

from swsim import limits, parsers
from swsim.design.estimands import Estimand
from swsim.design.hypothesis import BETTER
from swsim.design.random_terms import RANDOM_TERMS, decay_keys, fitted_keys, variance_keys
from swsim.design.schedule import DESIGNS, MAX_INTERVENTIONS
from swsim.models.bases import EFFECT_BASES, TIME_BASES, Basis, basis_named
from swsim.models.engines import ENGINES, FAST
from swsim.models.inference.intervals import BOOTSTRAP, INTERVALS
from swsim.models.methods import WORKING_CORRELATIONS
from swsim.models.model import LIKELIHOODS, random_term
from swsim.outcomes.families import FAMILIES
from swsim.outcomes.links import LINKS
from swsim.outcomes.survival import CompetingSettings
from swsim.parsers import as_list, choice, distinct, each, number, one_or_each, whole
from swsim.scenario.selection import CRITERIA
from swsim.schema import (
    Section,
    Switch,
    a_number,
    a_whole_number,
    a_word,
    any_of,
    one_or_more,
    read_by,
    some_words,
)
from swsim.simulation.effects import PATTERNS
from swsim.simulation.steps import STEPS


def _basis_names(bases: Iterable[str]) -> Any:
    sized = "|".join(name.replace("_K", "_[0-9]+") for name in bases if "_K" in name)
    return any_of(n for n in bases if "_K" not in n) | Annotated[str, Field(pattern=f"^({sized})$")]


def _basis(bases: Mapping[str, type[Basis]]) -> Any:
    return read_by(lambda value: basis_named(parsers.word(value), bases).name, _basis_names(bases))


def _is_table(value: Any) -> bool:
    return any(isinstance(item, list | tuple) for item in as_list(value))


def _sizes(value: Any) -> Any:
    if isinstance(value, Mapping):
        return DrawnSizeSettings.model_validate(value)
    if _is_table(value):
        return each(each(whole(0, limits.CELL_SIZE)))(value)
    return one_or_each(whole(1, limits.CELL_SIZE))(value)


def _sequences(value: Any) -> tuple[str, ...]:
    def sequence(row: Any) -> str:
        cells = " ".join(each(parsers.word)(row)).replace(",", " ")
        return "+".join(part.strip() for part in " ".join(cells.split()).split("+"))

    return each(sequence)(value.strip().splitlines() if isinstance(value, str) else value)


def _period_effects(value: Any) -> Any:
    if isinstance(value, Mapping):
        return TrendSettings.model_validate(value)
    if _is_table(value):
        return each(each(number()))(value)
    return one_or_each(number())(value)


def _curves(value: Any) -> tuple[tuple[float, ...], ...]:
    return each(each(number()))(value if _is_table(value) else [value])


def _ramp(value: Any) -> tuple[float, ...]:
    if len(ends := each(number())(value)) != 2:
        raise ValueError("needs two numbers; write [first, last]")
    return ends


def _models(value: Any) -> list[Any]:
    return [item if isinstance(item, Mapping) else {"name": item} for item in parsers.names(value)]


def _label(value: Any) -> str:
    if not (label := " ".join(parsers.text(value).split())):
        raise ValueError("is empty; give some text, or remove the key")
    return label


def _function(value: Any) -> str:
    if not (name := parsers.word(value)).isidentifier():
        raise ValueError("is not the name of a function; give the name alone, as in my_method")
    return name


def _estimand(value: Any) -> str:
    return Estimand.parse(parsers.word(value)).name


def _arguments(value: Any) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise ValueError("must map names to values; write them as {strength: 0.5}")
    return {name: parsers.as_typed(item) for name, item in value.items()}


_Curves = Annotated[
    tuple[tuple[float, ...], ...] | None, read_by(_curves, list[float] | list[list[float]])
]
_Arguments = Annotated[dict[str, Any] | None, read_by(_arguments, dict[str, Any])]


class DrawnSizeSettings(Section):
    """Cluster sizes drawn from a gamma distribution."""

    mean: Annotated[float, a_number(1, limits.CELL_SIZE)]
    cv: Annotated[float, a_number(0, 10)]
    redraw: Annotated[bool | None, read_by(parsers.boolean, bool)] = Field(
        default=None, description="Draw new sizes in each replicate of a run."
    )
    by: Annotated[str | None, a_word(("cluster", "cell"))] = Field(
        default=None, description="Draw a size for each cluster (the default) or cluster-period."
    )


class TrendSettings(Section):
    """Equally spaced period effects."""

    first: Annotated[float, read_by(number(), float)] = Field(alias="from")
    last: Annotated[float, read_by(number(), float)] = Field(alias="to")


class DesignSettings(Section):
    type: Annotated[str | None, a_word(DESIGNS)] = None
    periods: Annotated[int | None, a_whole_number(1, limits.PERIODS)] = None
    interventions: Annotated[int | None, a_whole_number(1, MAX_INTERVENTIONS)] = None
    n: Annotated[
        int | tuple[int, ...] | tuple[tuple[int, ...], ...] | DrawnSizeSettings | None,
        read_by(_sizes, one_or_more(int) | list[list[int]] | DrawnSizeSettings),
    ] = Field(
        default=None, description="People per cluster-period: one number, one per cluster, a table."
    )
    lag: Annotated[int, a_whole_number(1, limits.PERIODS)] = Field(
        default=1, description="Periods from a cluster's first intervention to its second."
    )
    trim: Annotated[bool, read_by(parsers.boolean, bool)] = Field(
        default=False, description="Drop the sequences that never reach their second intervention."
    )
    clusters_per_sequence: Annotated[
        int | tuple[int, ...] | None,
        read_by(one_or_each(whole(1, limits.CLUSTERS)), one_or_more(int)),
    ] = 1
    sequences: Annotated[tuple[str, ...] | None, read_by(_sequences, one_or_more(str))] = Field(
        default=None, description='Strings such as "0 . 1 1+2", or the path of a CSV grid.'
    )
    baseline_periods: Annotated[int | None, a_whole_number(0, limits.PERIODS)] = Field(
        default=None, description="The first periods, untreated for all. In a wedge, 1 by default."
    )
    before: Annotated[int | None, a_whole_number(1, limits.PERIODS)] = Field(
        default=None, description="A staircase's control periods in each sequence. Default: 1."
    )
    after: Annotated[int | None, a_whole_number(1, limits.PERIODS)] = Field(
        default=None, description="A staircase's treated periods in each sequence. Default: 1."
    )
    strata: Annotated[int | None, a_whole_number(1, limits.STRATA)] = Field(
        default=None, description="Copies of the design, each with its own clusters."
    )
    churn: Annotated[float | None, a_number(0, 1)] = Field(
        default=None, description="In a cohort, the chance that a person is replaced each period."
    )
    subclusters: Annotated[
        int | tuple[int, ...] | None,
        read_by(one_or_each(whole(1, limits.SUBCLUSTERS)), one_or_more(int)),
    ] = Field(default=None, description="Wards in each cluster. n is then per ward and period.")
    clusters: Annotated[int | None, a_whole_number(1, limits.CLUSTERS)] = Field(
        default=None, description="The total, in place of clusters_per_sequence."
    )
    steps: Annotated[int | None, a_whole_number(1, limits.PERIODS)] = Field(
        default=None, description="The times at which clusters cross over, in place of periods."
    )
    step_length: Annotated[int | None, a_whole_number(1, limits.PERIODS)] = Field(
        default=None, description="The periods from one step to the next. Default: 1."
    )
    transition: Annotated[int | None, a_whole_number(0, limits.PERIODS)] = Field(
        default=None, description="Unobserved periods between control and treatment. Default: 0."
    )
    final_periods: Annotated[int | None, a_whole_number(1, limits.PERIODS)] = Field(
        default=None, description="The treated periods of the last sequence. Default: 1."
    )


class _SharedOutcomeSettings(Section):
    family: Annotated[str, a_word(FAMILIES)] = "gaussian"
    baseline: Annotated[float | None, read_by(number(), float)] = Field(
        default=None, description="The risk or rate under control: the population's, if marginal."
    )
    person_time: Annotated[float | None, a_number(0, exclude=(0,))] = Field(
        default=None, description="Time at risk per person and period, for counts."
    )
    marginal: Switch = Field(
        default=None, description="Whether baseline and the effects describe population means."
    )
    link: Annotated[str | None, a_word(LINKS)] = Field(
        default=None, description="Their scale. Any but the family's own implies marginal."
    )


def _optional(kinds: Mapping[str, Any]) -> dict[str, Any]:
    return {key: (kind | None, None) for key, kind in kinds.items()}


OutcomeSettings = create_model(
    "OutcomeSettings",
    __base__=_SharedOutcomeSettings,
    __module__=__name__,
    **_optional({key: kind for family in FAMILIES.values() for key, kind in family.keys.items()}),
)


def _variance_fields() -> dict[str, Any]:
    """Return a key for each listed term's variance and decay, between the other keys."""
    fields: dict[str, Any] = {
        "residual": (Annotated[float | None, a_number(0, exclude=(0,))], None)
    }
    # Stored runs record the keys in this order, and `treatment` even where it is not given.
    keys = [key for key in variance_keys() if key not in ("treatment", "exposure")]
    for key in [*keys, "treatment"]:
        about = f"The {RANDOM_TERMS[key].description} variance."
        default = Field(default=0.0 if key == "treatment" else None, description=about)
        fields[key] = (Annotated[float | None, a_number(0)], default)
    for key in decay_keys():
        about = "The correlation of its effects one period apart."
        fields[key] = (Annotated[float, a_number(0, 1)], Field(default=1.0, description=about))
    return fields | {
        "total": (Annotated[float | None, a_number(0, exclude=(0,))], None),
        "icc": (
            Annotated[float | None, a_number(0, 1, exclude=(1,))],
            Field(default=None, description="The intracluster correlation, within a period."),
        ),
        "cac": (
            Annotated[float | None, a_number(0, 1)],
            Field(default=None, description="The cluster autocorrelation."),
        ),
        "iac": (
            Annotated[float | None, a_number(0, 1, exclude=(1,))],
            Field(default=None, description="The individual autocorrelation, in a cohort."),
        ),
        "treatment_correlation": (
            Annotated[float | None, a_number(-1, 1)],
            Field(
                default=None, description="Between a cluster's effect and its treatment effects."
            ),
        ),
        "sd": (
            Annotated[float | None, a_number(0, 1e15, exclude=(0,))],
            Field(default=None, description="The outcome's total SD, in place of total."),
        ),
        "cv": (
            Annotated[float | None, a_number(0, 10)],
            Field(
                default=None,
                description="The CV of the clusters' true risks or rates, in place of icc.",
            ),
        ),
    }


VarianceSettings = create_model(
    "VarianceSettings",
    __base__=Section,
    __module__=__name__,
    __doc__="Either variance components, or total with icc, cac and iac. For a binary or count "
    "outcome, components are on the link scale, and correlations are those of the outcomes "
    "themselves.",
    **_variance_fields(),
)


class EffectSettings(Section):
    pattern: Annotated[
        str | tuple[str, ...] | None,
        read_by(one_or_each(choice(PATTERNS)), one_or_more(any_of(PATTERNS))),
    ] = None
    average: Annotated[
        float | tuple[float, ...] | None, read_by(one_or_each(number()), one_or_more(float))
    ] = Field(default=None, description="Each intervention's mean effect over exposure times.")
    ratio: Annotated[
        float | tuple[float, ...] | None,
        read_by(one_or_each(number(0, exclude=(0,))), one_or_more(float)),
    ] = Field(default=None, description="An odds, risk or rate ratio, in place of average.")
    difference: Annotated[
        float | tuple[float, ...] | None, read_by(one_or_each(number()), one_or_more(float))
    ] = Field(default=None, description="Another name for average, under the identity link.")
    ramp: Annotated[tuple[float, ...] | None, read_by(_ramp, tuple[float, float])] = Field(
        default=None, description="The first and last effect of B1's line."
    )
    curves: _Curves = Field(
        default=None, description="The effect at each exposure time, in place of a pattern."
    )
    exposure_variance: Annotated[float, a_number(0)] = 0.0
    interaction: Annotated[float, read_by(number(), float)] = 0.0
    calendar: _Curves = Field(
        default=None, description="The effect in each period, added wherever it is treated."
    )
    anticipation: _Curves = Field(
        default=None, description="Effects in the last periods before a start, in calendar order."
    )
    carryover: _Curves = Field(
        default=None, description="Effects in the first periods after an intervention stops."
    )
    treated: Annotated[
        float | tuple[float, ...] | None, read_by(one_or_each(number()), one_or_more(float))
    ] = Field(
        default=None,
        description="The population's risk, rate, mean or median under each intervention.",
    )


def _limits(value: Any) -> dict[str, tuple[float, ...]]:
    if not isinstance(value, Mapping):
        raise ValueError("must map keys of variance to limits; write {icc: [0.02, 0.1]}")
    known = choice(VarianceSettings.model_fields)
    found = {known(key): each(number(0))(ends) for key, ends in value.items()}
    if any(len(ends) != 2 or ends[0] > ends[1] for ends in found.values()):
        raise ValueError("needs two limits for each key; write [lower, upper]")
    return found


def _key_labels(value: Any) -> dict[str, str]:
    if not isinstance(value, Mapping):
        raise ValueError("must map keys to labels; write {design.n: Cluster-period size}")
    return {parsers.normal_key(key): _label(label) for key, label in value.items()}


_Name = Annotated[str | None, read_by(_label, str)]


class NameSettings(Section):
    """What a report calls things."""

    outcome: _Name = None
    unit: _Name = Field(default=None, description="The outcome's unit, such as days.")
    cluster: _Name = Field(default=None, description="Such as hospital.")
    person: _Name = Field(default=None, description="Such as patient.")
    period: _Name = Field(default=None, description="Such as month.")
    interventions: Annotated[tuple[str, ...] | None, read_by(each(_label), one_or_more(str))] = None
    adjusted_for: Annotated[tuple[str, ...] | None, read_by(each(_label), one_or_more(str))] = (
        Field(default=None, description="Covariates for which the variances are already adjusted.")
    )
    keys: Annotated[dict[str, str] | None, read_by(_key_labels, dict[str, str])] = Field(
        default=None, description="Labels for varied keys, as in {design.n: Cluster-period size}."
    )


class HypothesisSettings(Section):
    """Non-inferiority."""

    margin: Annotated[float, read_by(number(), float)] = Field(
        description="The boundary itself: a ratio on a log scale, and otherwise a difference."
    )
    better: Annotated[str, a_word(BETTER)]


_Columns = Annotated[tuple[str, ...] | None, read_by(distinct(parsers.word), one_or_more(str))]


class ModelSettings(Section):
    """A built-in model by its name, a function of yours, or a choice between other entries."""

    name: Annotated[str | None, _basis(EFFECT_BASES)] = None
    likelihood: Annotated[str | None, a_word(LIKELIHOODS)] = None
    random: Annotated[
        tuple[str, ...] | None, read_by(distinct(random_term), one_or_more(any_of(fitted_keys())))
    ] = None
    interaction: Annotated[bool, read_by(parsers.boolean, bool)] = False
    time: Annotated[str | None, _basis(TIME_BASES)] = Field(
        default=None,
        description="Calendar time: categorical (the default), linear, spline_3 or none.",
    )
    covariates: _Columns = Field(
        default=None, description="The file's, or columns that the transform adds."
    )
    function: Annotated[str | None, read_by(_function, str)] = None
    arguments: _Arguments = None
    label: Annotated[str | None, read_by(_label, str)] = None
    gee: Annotated[str | None, a_word(WORKING_CORRELATIONS)] = Field(
        default=None, description="Estimating equations, with this working correlation."
    )
    link: Annotated[str | None, a_word(LINKS)] = Field(
        default=None,
        description="For GEE, by default the outcome's. Or log, for a binomial mixed model.",
    )
    fixed_clusters: Switch = Field(default=None, description="A fixed effect for each cluster.")
    family: Annotated[str | None, a_word(FAMILIES)] = Field(
        default=None, description="Another than the outcome's, such as gaussian."
    )
    anticipation: Annotated[int | None, a_whole_number(0, limits.PERIODS)] = Field(
        default=None, description="One more coefficient, for this many periods before a start."
    )
    carryover: Annotated[int | None, a_whole_number(0, limits.PERIODS)] = Field(
        default=None, description="The same, for this many periods after a stop."
    )
    stratified: Switch = Field(default=None, description="Period effects for each stratum.")
    correlated: Switch = Field(
        default=None, description="Estimate the correlation of the cluster and treatment effects."
    )
    estimands: Annotated[tuple[str, ...] | None, read_by(distinct(_estimand), one_or_more(str))] = (
        Field(default=None, description="In place of the file's.")
    )

    subgroup: Annotated[str | None, read_by(parsers.word, str)] = Field(
        default=None, description="A 0/1 covariate, whose levels each have their own effects."
    )
    standardise: Switch = Field(default=None, description="Model-robust standardisation.")
    impute: Annotated[int | None, a_whole_number(0, limits.IMPUTATIONS)] = Field(
        default=None, description="This many multilevel imputations, pooled by Rubin's rules."
    )
    auxiliary: _Columns = Field(default=None, description="Used to impute, but not adjusted for.")
    shift: Annotated[float | None, read_by(number(), float)] = Field(
        default=None, description="Added to the predictor of treated people's imputed outcomes."
    )
    received: _Columns = Field(
        default=None,
        description="For the complier effect: each intervention's column of receipt.",
    )
    subdistribution: Switch = Field(
        default=None, description="Fine and Gray's model, where the outcome has a competing event."
    )
    select: Annotated[tuple[str, ...] | None, read_by(distinct(_label), one_or_more(str))] = Field(
        default=None, description="Labels of other entries, one of which each replicate chooses."
    )
    by: Annotated[str | None, a_word(CRITERIA)] = Field(
        default=None, description="How select chooses. test is a likelihood-ratio test."
    )


if TYPE_CHECKING:
    _StepSettings = Section
else:
    _OF_STEPS = _optional({kind.key: kind.setting for kind in STEPS if kind.key})
    _StepSettings = create_model("_StepSettings", __base__=Section, **_OF_STEPS)


class Settings(_StepSettings):
    """A swsim scenario."""

    aim: Annotated[str, read_by(parsers.text, str)] = ""
    seed: Annotated[int, a_whole_number(0, limits.SEED)] = 1
    replicates: Annotated[int, a_whole_number(1, limits.REPLICATES)] = 500
    outcome: OutcomeSettings | None = None  # type: ignore[valid-type]
    design: DesignSettings = DesignSettings()
    variance: VarianceSettings = VarianceSettings()  # type: ignore[valid-type]
    period_effects: Annotated[
        float | tuple[float, ...] | tuple[tuple[float, ...], ...] | TrendSettings,
        read_by(_period_effects, one_or_more(float) | list[list[float]] | TrendSettings),
    ] = 0.0
    effect: EffectSettings = EffectSettings()
    models: Annotated[
        tuple[ModelSettings, ...],
        read_by(_models, one_or_more(_basis_names(EFFECT_BASES) | ModelSettings)),
    ] = (ModelSettings(name="A"), ModelSettings(name="B"), ModelSettings(name="C"))
    estimands: Annotated[tuple[str, ...], read_by(distinct(_estimand), one_or_more(str))] = Field(
        default=("average",),
        description="average, exposure_4, exposure_3_6, calendar, anticipation or carryover.",
    )
    intervals: Annotated[tuple[str, ...], some_words(INTERVALS)] = (BOOTSTRAP,)
    bootstrap_samples: Annotated[int, a_whole_number(2, limits.RESAMPLES)] = 500
    alpha: Annotated[float, a_number(0, 1, exclude=(0, 1))] = 0.05
    transform: Annotated[str | None, read_by(_function, str)] = Field(
        default=None, description="A function of yours that alters each simulated trial."
    )
    arguments: _Arguments = Field(
        default=None, description="For each function of yours that has a parameter of that name."
    )
    engine: Annotated[str, a_word(ENGINES)] = FAST
    hypothesis: HypothesisSettings | None = None
    calibrated: Annotated[
        dict[str, tuple[float, ...]] | None, read_by(_limits, dict[str, tuple[float, float]])
    ] = Field(default=None, description="Limits of keys of variance, for a sensitivity analysis.")
    names: NameSettings | None = None
    record_fits: Switch = Field(
        default=None, description="Also write each fit's variances and likelihood to fits.csv."
    )

    def as_data(self) -> dict[str, Any]:
        """Return plain data that validates back to these settings."""
        return self.model_dump(mode="json", exclude_none=True)


NESTED = ("outcome", "design", "variance", "effect")  # sections whose keys each stand alone
# The mappings of a scenario file, by the key that holds them.
SECTIONS: dict[tuple[str, ...], type[Section]] = {
    (): Settings,
    ("outcome",): OutcomeSettings,
    ("outcome", "competing"): CompetingSettings,
    ("design",): DesignSettings,
    ("design", "n"): DrawnSizeSettings,
    ("variance",): VarianceSettings,
    ("period_effects",): TrendSettings,
    ("effect",): EffectSettings,
    ("models",): ModelSettings,
    ("hypothesis",): HypothesisSettings,
    ("names",): NameSettings,
}
for _kind in STEPS:
    if _kind.key:  # its value is a section, or a mapping from names to sections
        SECTIONS[_kind.key,] = (get_args(_kind.setting) or [_kind.setting])[-1]


def keys_of(section: tuple[str, ...]) -> list[str]:
    return [field.alias or name for name, field in SECTIONS[section].model_fields.items()]


def json_schema() -> dict[str, Any]:
    """Return the JSON Schema of a whole scenario file."""
    schema = Settings.model_json_schema()
    keys = [
        ".".join((*section, key))
        for section in SECTIONS
        if section != ("models",)
        for key in keys_of(section)
    ]
    overrides = {
        "type": "object",
        "propertyNames": {
            "anyOf": [{"enum": keys}, {"pattern": r"^(arguments|covariates|missing)\."}]
        },
    }
    schema["properties"] |= {
        "analysis": {
            "type": "object",
            "description": "The analysis plan: options of swsim analyze, and the outcomes.",
        },
        "vary": {**overrides, "description": "Every combination of these values is a scenario."},
        "scenarios": {
            "type": "array",
            "items": overrides,
            "description": "Overrides that belong together, crossed with vary.",
        },
    }
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema, "title": "swsim"}
