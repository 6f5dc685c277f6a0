"""The `variance` section, in either of its forms."""

from swsim.scenario import limits
from swsim.scenario.resolve.draft import Draft
from swsim.trial.variance import Variance, from_correlations

_COMPONENTS = ("residual", "cluster", "cluster_period", "individual")
_CORRELATIONS = ("total", "icc", "cac", "iac")


def resolve_variance(draft: Draft) -> Variance | None:
    given = draft.settings.variance.model_dump(exclude_none=True)
    correlations = {name: given.pop(name) for name in _CORRELATIONS if name in given}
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
    return Variance(**given)
