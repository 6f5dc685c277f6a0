"""The options of `analyze` that say what to fit."""

from dataclasses import dataclass
from os import PathLike

from swsim.data.options import MISSING_VALUES
from swsim.options import Names, declared_option

# The tables of an analysis, each with what it needs
TABLES = {
    "estimates": "an estimable model",
    "variances": "an estimable model that has a variance",
    "exposure": "Model B, C, a spline or a delayed model, and that it be estimable",
    "curves": "Model B, C, calendar, a spline or a delayed model, and that it be estimable",
    "tests": (
        "Model B, a spline or a delayed model, with two estimable exposure times; or a subgroup"
    ),
    "risks": "an estimable model whose fit succeeded, and not a Cox model or a complier effect",
    "covariates": "a covariate",
    "data": "a row",
    "flow": "a row",
    "characteristics": "a covariate or a subgroup",
    "outcomes": "a row",
    "correlations": "a mixed model or GEE whose fit succeeded",
    "shares": "an ordinal model whose fit succeeded",
    "survival": "a time to an event",
    "periods": (
        "a model with period effects, and not a Cox model, a standardised one or a complier effect"
    ),
    "comparison": "a mixed model whose fit succeeded, and no imputation",
    "influence": "a model whose fit succeeded",
    "clusters": "an analysis plan",
    "tipping": "imputed outcomes of treated people, from the option impute",
}
_MODELS = "Models"


_INFERENCE = "Estimands and intervals"


@dataclass(frozen=True)
class Options:
    """What to fit, as users write it. None stands for the family's default."""

    family: str = declared_option(
        _MODELS,
        "NAME",
        "gaussian (default), lognormal, binomial, poisson, negative_binomial, ordinal or survival.",
        "gaussian",
    )
    models: Names = declared_option(
        _MODELS,
        "NAME",
        "A, B, C (the default three), C-cell, spline_3, delayed_2, calendar or saturated.",
        ("A", "B", "C"),
        "--model",
    )
    time: str = declared_option(
        _MODELS, "NAME", "categorical (default), linear, spline_3 or none.", "categorical"
    )
    random: Names | None = declared_option(
        _MODELS,
        "NAME",
        "cluster, with any of cluster_period, cluster_decay, treatment, subcluster, "
        "subcluster_period.",
    )
    likelihood: str | None = declared_option(
        _MODELS, "reml|ml", "For linear models. Default: reml."
    )
    interaction: bool = declared_option(_MODELS, "", "Fit one in Model A.", False)
    gee: str | None = declared_option(
        _MODELS,
        "NAME",
        "GEE in place of a mixed model: independence, exchangeable, nested, decay or cohort.",
    )
    link: str | None = declared_option(
        _MODELS, "NAME", "For GEE: identity, log or logit. For a binomial mixed model: log."
    )
    fixed_clusters: bool = declared_option(_MODELS, "", "A fixed effect for each cluster.", False)
    anticipation: int | None = declared_option(
        _MODELS, "K", "Fit it, in the K periods before a start."
    )
    carryover: int | None = declared_option(_MODELS, "K", "Fit it, in the K periods after a stop.")
    correlated: bool = declared_option(
        _MODELS, "", "Correlate the cluster and treatment effects.", False
    )
    plan: str | PathLike[str] | None = declared_option(
        _MODELS, "FILE", "Take the analysis from the scenario file that sized the trial."
    )
    engine: str = declared_option(_MODELS, "fast|statsmodels", "Who fits the models.", "fast")
    estimands: Names = declared_option(
        _INFERENCE,
        "NAME",
        "average (default), exposure_4, exposure_3_6, calendar, anticipation, carryover, or "
        "horizontal_ or vertical_ with individual or cluster.",
        "average",
        "--estimand",
    )
    contrasts: Names = declared_option(
        _INFERENCE, "1-2|1+2", "One against another, or both against control.", (), "--contrast"
    )
    intervals: Names | None = declared_option(
        _INFERENCE,
        "NAME",
        "satterthwaite, robust, kenward_roger, jackknife, cr0, cr1, cr3, wald or bootstrap.",
        None,
        "--interval",
    )
    alpha: float = declared_option(_INFERENCE, "NUMBER", "One minus the confidence level.", 0.05)
    bootstrap_samples: int = declared_option(_INFERENCE, "N", "The number of resamples.", 500)
    permutations: int | None = declared_option(
        _INFERENCE, "N", "Add a permutation test, with at most N re-randomisations."
    )
    seed: int = declared_option(_INFERENCE, "N", "For resamples, permutations and imputations.", 1)

    standardise: bool = declared_option(
        _MODELS, "", "Let the model only predict, and standardise.", False
    )

    margin: float | None = declared_option(
        _INFERENCE, "NUMBER", "Of non-inferiority: a ratio, or a difference."
    )
    better: str | None = declared_option(
        _INFERENCE, "lower|higher", "The side of the margin that is better."
    )

    allocation: str | PathLike[str] | None = declared_option(
        _MODELS, "FILE", "From `swsim randomize`: gives the schedule, and how it was randomised."
    )
    allocation_start: str | None = declared_option(
        _MODELS, "PERIOD", "The data's period that was the allocation's first."
    )

    subdistribution: bool = declared_option(
        _MODELS, "", "Fine and Gray's model, where another event competes.", False
    )

    impute: int | None = declared_option(
        MISSING_VALUES, "M", "Impute the outcome and covariates M times, allowing for clusters."
    )
    shift: float | None = declared_option(
        MISSING_VALUES, "NUMBER", "Added to the predictor of treated people's imputed outcomes."
    )
