"""The `variance` section, in either of its forms."""

from functools import partial

from swsim import limits
from swsim.scenario.resolve.draft import Draft
from swsim.scenario.resolve.outcome import Outcome
from swsim.trial import binary
from swsim.trial.covariance import RANDOM_TERMS, variance_keys
from swsim.trial.families import BINOMIAL
from swsim.trial.variance import Variance, from_correlations

_COMPONENTS = ("residual", "cluster", "cluster_period", "individual")
_CORRELATIONS = ("total", "icc", "cac", "iac")


def resolve_variance(draft: Draft, outcome: Outcome) -> Variance | None:
    given = draft.settings.as_data()["variance"]
    correlations = {name: given.pop(name) for name in _CORRELATIONS if name in given}
    for key in variance_keys():
        if given.get(key) and (reason := RANDOM_TERMS[key].why_not_simulated()):
            draft.refuse(f"variance.{key}", f"cannot be simulated: {reason}; remove it")
    if outcome.family.counts_events:
        return _on_the_link_scale(draft, given, correlations, outcome)
    as_correlations = correlations or not draft.sound("variance.total", "variance.icc")
    if correlations and given.keys() & _COMPONENTS:
        message = "mixes two forms; give either residual and cluster, or total and icc"
        draft.refuse("variance", message)
        return None
    needed = ("total", "icc") if as_correlations else ("residual",)
    remedy = "write {cluster: 0.15, residual: 2.85} or {total: 3, icc: 0.05}"
    found = [draft.require(f"variance.{n}", (given | correlations).get(n), remedy) for n in needed]
    if not all(found):
        return None
    if correlations:
        given |= from_correlations(**{"cac": 1.0, "iac": 0.0} | correlations)
    given["exposure"] = draft.settings.effect.exposure_variance
    largest = max(value for name, value in given.items() if not name.endswith("_decay"))
    if given["residual"] < max(largest / limits.VARIANCE_RATIO, 1 / limits.MAGNITUDE):
        limit = f"no variance may exceed it {limits.VARIANCE_RATIO:g} times"
        draft.refuse("variance", f"the residual variance is too small: {limit}; raise it")
        return None
    return Variance.of(**given)


def _on_the_link_scale(
    draft: Draft, given: dict[str, float], correlations: dict[str, float], outcome: Outcome
) -> Variance | None:
    family, before = outcome.family, len(draft.mistakes)
    remedy = "write {cluster: 0.15}" + " or {icc: 0.05}" * (family == BINOMIAL)
    for name in sorted({"residual", "total"} & (given | correlations).keys()):
        draft.refuse(f"variance.{name}", f"a {family.name} outcome has none of its own; {remedy}")
    if correlations.keys() - {"total"}:
        if family != BINOMIAL:
            draft.refuse("variance", f"counts take variances of the log rate; {remedy}")
        elif given.keys() & _COMPONENTS[1:]:
            draft.refuse("variance", f"mixes two forms; {remedy}")
        elif draft.require("variance.icc", correlations.get("icc"), remedy):
            values = correlations["icc"], correlations.get("cac", 1), correlations.get("iac", 0)
            convert = partial(binary.from_correlations, outcome.intercept, *values)
            given |= draft.attempt("variance", convert) or {}
    given["exposure"] = draft.settings.effect.exposure_variance
    if max(given.values()) > limits.LINK_VARIANCE:
        draft.refuse("variance", f"is beyond the limit of {limits.LINK_VARIANCE}; {remedy}")
    return Variance.of(**given) if len(draft.mistakes) == before else None
