"""The `variance` section, in either of its forms."""

from functools import partial

from swsim import limits
from swsim.design.random_terms import DECAY, RANDOM_TERMS, variance_keys
from swsim.errors import listing, with_article
from swsim.outcomes.correlations import Correlations, normal_variances
from swsim.outcomes.families import FAMILIES
from swsim.scenario.resolve.draft import Draft
from swsim.scenario.resolve.outcome import Outcome
from swsim.scenario.settings import Settings
from swsim.simulation.variance import Variance

_COMPONENTS = {"residual", "cluster", "cluster_period", "individual"}  # that correlations replace
_CORRELATIONS = ("icc", "cac", "iac")


def resolve_variance(draft: Draft, outcome: Outcome) -> Variance | None:
    mistakes_before = len(draft.mistakes)
    if not _may_state_sd_and_cv(draft, outcome):
        return None
    given = stated_variances(draft.settings)
    for key in variance_keys():
        if given.get(key) and (reason := RANDOM_TERMS[key].why_not_simulated()):
            draft.refuse(f"variance.{key}", f"cannot be simulated: {reason}; remove it")
    for key in (key for key in variance_keys() if given.get(key)):
        if RANDOM_TERMS[key].of_subclusters and given.keys() & _CORRELATIONS:
            draft.refuse(f"variance.{key}", "goes with variances, not with icc; give each variance")
        elif (
            RANDOM_TERMS[key].of_subclusters
            and not draft.settings.design.subclusters
            and draft.sound("design.subclusters")
        ):
            draft.refuse(f"variance.{key}", "needs wards; give design.subclusters")
    settings = {name: x for name, x in given.items() if name not in ("total", *_CORRELATIONS)}
    settings["exposure"] = draft.settings.effect.exposure_variance
    if outcome.family.hides_random_effects:
        variance = _of_a_hidden_normal(draft, given)
    elif outcome.family.has_residual:
        variance = _of_a_normal_outcome(draft, given, settings)
    else:
        variance = _of_events(draft, given, settings, outcome)
    if variance is None or len(draft.mistakes) > mistakes_before:
        return None
    for source in variance.components:
        if source.decay < 1 and not source.variance:
            draft.remarks.append(
                f"variance.{source.key}{DECAY} changes nothing, as there is no "
                f"{RANDOM_TERMS[source.key].description} variance"
            )
    return _with_churn(draft, _with_correlation(draft, variance))


def stated_variances(settings: Settings) -> dict[str, float]:
    """Return the keys of `variance`, with `sd` written as `total` and `cv` as `icc`."""
    data = settings.as_data()
    given: dict[str, float] = data["variance"]
    if "sd" in given:
        given["total"] = given.pop("sd") ** 2
    if "cv" in given:
        outcome = data["outcome"]
        mean = outcome["baseline"] * outcome.get("person_time", 1.0)
        between_clusters = (given.pop("cv") * mean) ** 2
        if FAMILIES[outcome["family"]].is_binary:
            given["icc"] = between_clusters / (mean * (1 - mean))
        else:
            given["icc"] = between_clusters / (mean + between_clusters)
    return given


def _may_state_sd_and_cv(draft: Draft, outcome: Outcome) -> bool:
    """Refuse `sd` or `cv` beside the keys that it replaces, or for an outcome that has none."""
    given = draft.settings.as_data()["variance"]
    family = outcome.family
    mistakes_before = len(draft.mistakes)
    for key, replaced in (("sd", "total"), ("cv", "icc")):
        others = [f"variance.{name}" for name in given if name in (replaced, *_COMPONENTS)]
        if key in given and others:
            draft.refuse(f"variance.{key}", f"conflicts with {listing(others)}; keep one of them")
    if "sd" in given and (family.hides_random_effects or not family.has_residual):
        subject = with_article(f"{family.in_words} outcome")
        draft.refuse("variance.sd", f"{subject} has none of its own; remove it")
    if "cv" in given and family.why_no_correlations(is_marginal=True):
        remedy = "for cluster sizes that vary, give design.n.cv"
        draft.refuse("variance.cv", f"is for a binomial or Poisson outcome; {remedy}")
    elif "cv" in given and stated_variances(draft.settings)["icc"] >= 1:
        draft.refuse("variance.cv", "is more than risks around outcome.baseline can vary; lower it")
    return len(draft.mistakes) == mistakes_before and draft.sound("variance.sd", "variance.cv")


def _with_correlation(draft: Draft, variance: Variance) -> Variance:
    key = "variance.treatment_correlation"
    if not variance.treatment_correlation:
        return variance
    if variance["cluster_decay"] < 1:
        draft.refuse(key, "needs a cluster effect that does not decay; remove one of them")
    elif variance["cluster"] and variance["treatment"]:
        return variance
    else:
        draft.remarks.append(f"{key} changes nothing without a cluster and a treatment variance")
    return variance.changed(treatment_correlation=0.0)


def _with_churn(draft: Draft, variance: Variance) -> Variance:
    churn = draft.settings.design.churn
    if not churn:
        return variance
    if variance["individual"]:
        return variance.changed(churn=churn)
    draft.remarks.append(
        "design.churn changes nothing, as every period has new people already; a cohort needs "
        "variance.individual, or iac, above 0"
    )
    return variance


def stated_correlations(draft: Draft) -> Correlations | None:
    given = stated_variances(draft.settings)
    if "icc" not in given:
        return None
    return Correlations(**{name: given[name] for name in _CORRELATIONS if name in given})


def _of_a_normal_outcome(
    draft: Draft, given: dict[str, float], settings: dict[str, float]
) -> Variance | None:
    has_correlations = bool(given.keys() & {"total", *_CORRELATIONS})
    if has_correlations and given.keys() & _COMPONENTS:
        message = "mixes two forms; give either residual and cluster, or total and icc"
        draft.refuse("variance", message)
        return None
    meant_correlations = has_correlations or not draft.sound("variance.total", "variance.icc")
    needed = ("total", "icc") if meant_correlations else ("residual",)
    remedy = "write {cluster: 0.15, residual: 2.85} or {total: 3, icc: 0.05} or {sd: 12, icc: 0.05}"
    found = [draft.require(f"variance.{name}", given.get(name), remedy) for name in needed]
    if not all(found):
        return None
    if correlations := stated_correlations(draft):
        settings = settings | normal_variances(given["total"], correlations)
    variance = Variance.of(**settings)
    largest = max(source.variance for source in variance.components)
    if variance.residual < max(largest / limits.VARIANCE_RATIO, 1 / limits.MAGNITUDE):
        limit = f"no variance may exceed it {limits.VARIANCE_RATIO:g} times"
        draft.refuse("variance", f"the residual variance is too small: {limit}; raise it")
    return variance


def _of_a_hidden_normal(draft: Draft, given: dict[str, float]) -> Variance | None:
    """Return the variances of the standard normal through which times are correlated."""
    remedy = "write {icc: 0.05, cac: 0.8}"
    usable = ("icc", "cac", "cluster_decay")
    for name, value in given.items():
        if name not in usable and value != (1 if name.endswith(DECAY) else 0):
            draft.refuse(f"variance.{name}", f"is not for a time to an event; {remedy}")
    if draft.settings.effect.exposure_variance:
        draft.refuse("effect.exposure_variance", "is not for a time to an event; remove it")
    if draft.settings.design.subclusters:
        draft.refuse("design.subclusters", "is not for a time to an event; remove it")
    draft.require("variance.icc", given.get("icc"), remedy)
    if (correlations := stated_correlations(draft)) is None:
        return None
    return Variance.of(**normal_variances(1.0, correlations), cluster_decay=given["cluster_decay"])


def _of_events(
    draft: Draft, given: dict[str, float], settings: dict[str, float], outcome: Outcome
) -> Variance:
    family = outcome.family
    refusal = family.why_no_correlations(is_marginal=outcome.marginal_link is not None)
    remedy = "write {cluster: 0.15}" if refusal else "write {cluster: 0.15} or {icc: 0.05}"
    for name in sorted({"residual", "total"} & given.keys()):
        draft.refuse(
            f"variance.{name}", f"{with_article(family.name)} outcome has none of its own; {remedy}"
        )
    if given.keys() & _CORRELATIONS:
        if refusal:
            draft.refuse("variance", f"{refusal}; {remedy}")
        elif given.keys() & (_COMPONENTS - {"residual"}):
            draft.refuse("variance", f"mixes two forms; {remedy}")
        elif draft.require("variance.icc", given.get("icc"), remedy):
            convert = partial(_from_correlations, outcome, stated_correlations(draft))
            settings = settings | (draft.attempt("variance", convert) or {})
    variance = Variance.of(**settings)
    if max(source.variance for source in variance.components) > limits.LINK_VARIANCE:
        draft.refuse("variance", f"is beyond the limit of {limits.LINK_VARIANCE}; {remedy}")
    return variance


def _from_correlations(outcome: Outcome, wanted: Correlations | None) -> dict[str, float]:
    assert wanted is not None
    return outcome.family.variances_for(
        wanted, outcome.intercept, outcome.marginal_link, outcome.person_time
    )
