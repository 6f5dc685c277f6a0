"""The R calls that fit the same models, to the columns that swsim writes."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from swsim.design.time_scales import TimeScale
from swsim.models.bases import Saturated
from swsim.models.model import Model
from swsim.models.terms import ModelTerms
from swsim.outcomes.links import IDENTITY

FILE = "trial.csv"
NOTE = (
    "These calls give the fits, and an estimand is a mean of the fitted curve over exposure times. "
    "R's own standard errors have no correction for few clusters. Once there are data, swsim "
    "analyze with --plan and --report writes a longer script, which gives the planned interval too."
)
_SLOW_IN_GEEPACK = ("nested", "cohort", "decay")
_MOST_FOR_GEEPACK = 50  # people in a cluster, under those working correlations
_BEYOND_GEEPACK = """\
# geeglm takes hours, or crashes, with this working correlation in clusters so large. The script
# that swsim analyze --report writes fits it without geeglm. This is the model under independence:
"""
# lmer refuses a term with one level for each row, although the rows' weights identify it.
_ONE_ROW_A_CELL = (
    'control = lmerControl(check.nobs.vs.nlev = "ignore", check.nobs.vs.nRE = "ignore")'
)
_PACKAGES = {
    "lmer": "lmerTest",
    "glmmTMB": "glmmTMB",
    "geeglm": "geepack",
    "clmm": "ordinal",
    "coxph": "survival",
}
# A linear model sees only each row's mean and the pooled spread, which these people have.
_EXPANDED = """\
row <- rep(seq_len(nrow(trial)), trial$size)
spread <- ave(as.numeric(row), row, FUN = function(r) if (length(r) > 1) scale(seq_along(r)) else 0)
trial <- transform(trial[row, ], y = y + pooled_sd * spread)"""
# glmmTMB's weights are frequencies, so a mean's size goes into its dispersion. That is on the scale
# of the log variance in some versions and of the log SD in others, which a small fit reveals.
_DISPERSION = """\
probe <- glmmTMB(y ~ 1, data = data.frame(y = c(0, 10, 20)))
trial$spread <- -log(trial$size) / 2 * round(fixef(probe)$disp / log(sigma(probe)))"""

_ONE_EACH = """\
row <- rep(seq_len(nrow(trial)), trial$trials)
trial <- transform(trial[row, ], y = as.numeric(sequence(trial$trials) <= y), trials = 1)"""
# geeglm and glmmTMB stop at a column that the others span, where lmer and glm drop it.
_FULL_RANK = """\
full_rank <- function(formula) {
  x <- model.matrix(formula)
  x[, sort(qr(x)$pivot[seq_len(qr(x)$rank)]), drop = FALSE]
}"""
# The rows of Fine and Gray's model. The chance of remaining uncensored is each stratum's own.
_FINE_GRAY = """\
fine_gray <- function(trial, ...) {
  trial$ending <- factor(trial$status + 2 * trial$competing, 0:2)
  trial$y <- trial$y + 1  # finegray's intervals start at 0, where an event may be
  do.call(rbind, lapply(split(trial, list(rep(1, nrow(trial)), ...), drop = TRUE), function(rows)
    if (any(rows$status == 1)) finegray(Surv(y, ending) ~ ., data = rows, etype = "1")))
}"""
# For each pair of a cluster's people: whether they share a period, and whether they do not.
_PAIRS = """\
pairs <- function(trial) with(trial, cbind(alike(period, cluster), !alike(period, cluster)) + 0)"""
# The same, in three kinds: one period, two people in two periods, and one person.
_VISITS = """\
visits <- function(trial) with(trial, cbind(
  alike(period, cluster), !alike(period, cluster) & !alike(person, cluster), alike(person, cluster)
) + 0)"""
_ALIKE = "alike <- function(x, cluster) unlist(lapply(split(x, cluster), dist)) == 0"
_GAPS = "gaps <- function(trial) unlist(lapply(split(trial$period, trial$cluster), dist))"
_OF_GEE = {"nested": [_ALIKE, _PAIRS], "cohort": [_ALIKE, _VISITS], "decay": [_GAPS]}
# The periods until a cluster's next start, and since it was last treated; 0 where it is treated.
_CLOCKS = {
    TimeScale.ANTICIPATION: """\
anticipation <- function(e) with(trial, (e == 0) * mapply(function(i, t)
  min(999, (period - e + 1 - t)[cluster == i & e > 0 & period > t]), cluster, period))""",
    TimeScale.CARRYOVER: """\
carryover <- function(e) with(trial, (e == 0) * mapply(function(i, t)
  min(999, (t - period)[cluster == i & e > 0 & period < t]), cluster, period))""",
}


class Call(NamedTuple):
    """One model to fit in R."""

    terms: ModelTerms
    covariates: Sequence[str] = ()  # the columns that it adjusts for
    subgroup: str | None = None  # the column of its levels
    added_columns: int = 0  # by that subgroup
    correlations: Sequence[float] = ()  # GEE's, where they have been estimated


def script(models: Mapping[str, Call], columns: Collection[str], file: str = FILE) -> str:
    """Return the R script that fits the same models.

    `models` are by the comment that introduces each. `columns` are those of `file`.
    """
    calls = list(models.values())
    prepared, columns = preparation(calls, columns)
    lines = [*libraries(calls), f'trial <- read.csv("{file}")', *prepared]
    texts: dict[str, str] = {}
    for comment, call in models.items():
        if call.terms.model.standardised:
            comment += ": the working model, whose predictions the package MRStdLCRT standardises"
        if call.terms.model.received:
            comment += ": the effect of allocation, which is then divided by that on receipt"
        if call.terms.model.impute:
            comment += ": the fit to each imputed copy; impute first, and pool by Rubin's rules"
        text = call_in_r(call, columns)
        if is_beyond_geepack(call.terms):
            text = _BEYOND_GEEPACK + independence_fit(call, columns)
        texts.setdefault(text, " ".join(comment.split()))
    lines += helpers(calls, texts)
    lines += [f"\n# {comment}\n{text}" for text, comment in texts.items()]
    return "\n".join(lines)


def is_beyond_geepack(terms: ModelTerms) -> bool:
    largest_cluster = terms.layout.sizes.sum(axis=1).max()
    return terms.model.gee in _SLOW_IN_GEEPACK and bool(largest_cluster > _MOST_FOR_GEEPACK)


def libraries(calls: Iterable[Call]) -> list[str]:
    fitters = dict.fromkeys(fitter_of(call.terms) for call in calls)
    return [f"library({_PACKAGES[name]})" for name in fitters if name in _PACKAGES]


def helpers(calls: Sequence[Call], texts: Iterable[str]) -> list[str]:
    """Return the functions that these calls, whose `texts` are given, make use of."""
    by_geepack = [call.terms for call in calls if not is_beyond_geepack(call.terms)]
    lines = [line for terms in by_geepack for line in _OF_GEE.get(str(terms.model.gee), ())]
    if any("full_rank" in text for text in texts):
        lines.append(_FULL_RANK)
    if any(call.terms.model.subdistribution for call in calls):
        lines.append(_FINE_GRAY)
    return list(dict.fromkeys(lines))


def preparation(calls: Sequence[Call], columns: Collection[str]) -> tuple[list[str], set[str]]:
    """Return the lines that make `trial` ready for these calls, and its columns then."""
    fitters = {fitter_of(call.terms) for call in calls}
    models = [call.terms.model for call in calls]
    lines = ["trial$cell <- paste(trial$cluster, trial$period)"]
    lines += _clock_columns([call.terms for call in calls], columns)
    if any(model.competing for model in models) and "competing" not in columns:
        lines.append(
            "trial <- transform(trial, status = 0 + (status == 1), competing = 0 + (status == 2))"
        )
    if "clmm" in fitters:  # which takes only factors for its groups
        lines.append(
            'groups <- intersect(names(trial), c("cluster", "cell", "person", "subcluster"))'
        )
        lines.append("trial[groups] <- lapply(trial[groups], factor)")
    if "pooled_sd" in columns:
        lines.append(_EXPANDED)
    elif "size" in columns and "glmmTMB" in fitters:
        lines.append(_DISPERSION)
    elif "trials" in columns and any(model.gee or model.family.has_residual for model in models):
        return [*lines, _ONE_EACH], {*columns} - {"trials"}
    return lines, {*columns}


def _clock_columns(models: Sequence[ModelTerms], columns: Collection[str]) -> list[str]:
    """Return lines that make the columns of anticipation and carry-over, if trial.csv lacks any."""
    lines = []
    for terms in models:
        for time_scale in terms.model.windows:
            for k in range(1, terms.layout.interventions + 1):
                if f"{time_scale}{k}" not in columns:
                    lines += [
                        _CLOCKS[time_scale],
                        f"trial${time_scale}{k} <- {time_scale}(trial$e{k})",
                    ]
    return list(dict.fromkeys(lines))


def fitter_of(terms: ModelTerms) -> str:
    model = terms.model
    if model.gee:
        return "geeglm"
    if model.fixed_clusters:
        return "lm" if model.family.has_residual else "glm"
    if model.family.is_censored:
        return "coxph"
    if model.family.is_categorical:
        return "clmm"
    return "lmer" if model.is_linear_mixed and not terms.random.decaying else "glmmTMB"


def call_in_r(call: Call, columns: Collection[str]) -> str:
    model = call.terms.model
    fitter = fitter_of(call.terms)
    if len(call.terms.random.linked) > 2:
        return "# No R package fits one correlation that several interventions share."
    if fitter == "clmm" and call.terms.random.decaying:
        return "# clmm has no decaying correlation."
    if model.gee == "decay" and not np.isfinite(call.correlations or np.nan).all():
        return (
            "# No R package estimates this decay. The report of an analysis gives a call that "
            "holds it."
        )
    arguments = [f"{_outcome(model, columns)} ~ {_right_side(call, columns)}", "data = trial"]
    if model.subdistribution:
        strata = "".join(f", trial${name}" for name in _strata_of_cox(call))
        arguments[1:] = [f"data = fine_gray(trial{strata})", "weights = fgwt", "model = TRUE"]
    if "size" in columns and "pooled_sd" not in columns:
        arguments.append(
            "dispformula = ~ offset(spread)" if fitter == "glmmTMB" else "weights = size"
        )
    if model.gee:
        arguments += _gee_arguments(model, call.correlations)
    elif fitter == "coxph":
        arguments += ['ties = "efron"', "cluster = cluster"]
    elif model.is_linear_mixed:
        arguments.append(f"REML = {str(model.reml).upper()}")
        if fitter == "lmer" and "weights = size" in arguments:
            arguments.append(_ONE_ROW_A_CELL)
    elif model.family.is_binary_or_count:
        link = "" if model.link == model.family.link else f'("{model.link.name}")'
        arguments.append(f"family = {model.family.distribution}{link}")
        if link:  # at glmmTMB's own start, every risk would be 1
            arguments.append(
                f"start = list(beta = c(log(0.01), rep(0, {_columns(call) - 1})), theta = rep(-2, "
                f"{len(call.terms.random)}))"
            )
    return f"{fitter}({', '.join(arguments)})"


def independence_fit(call: Call, columns: Collection[str]) -> str:
    """Return the call of glm that fits a GEE's mean model as if the rows were independent."""
    model = call.terms.model
    return (
        f"glm({_outcome(model, columns)} ~ {_right_side(call, columns)}, data = trial, "
        f'family = {model.family.distribution}("{model.link.name}"), '
        "mustart = rep(mean(y), length(y)))"
    )


def _columns(call: Call) -> int:
    """Return how many fixed columns the model has, if every level of a subgroup has them all."""
    return call.terms.columns + len(call.covariates) + call.added_columns


def _gee_arguments(model: Model, correlations: Sequence[float]) -> Iterator[str]:
    yield f'family = {model.family.distribution}("{model.link.name}")'
    yield "id = cluster"
    if model.gee == "decay":  # geepack cannot estimate it, so it is held at swsim's estimate
        yield f'corstr = "fixed", zcor = {correlations[0]:.8g} * {correlations[1]:.8g}^gaps(trial)'
    elif model.gee in ("nested", "cohort"):
        kinds = "pairs" if model.gee == "nested" else "visits"
        yield f'corstr = "userdefined", zcor = {kinds}(trial)'
    else:
        yield f'corstr = "{model.gee}"'
    if model.link != model.family.link:
        yield "mustart = rep(mean(y), length(y))"
    yield "control = geese.control(epsilon = 1e-8, maxit = 100)"


def _outcome(model: Model, columns: Collection[str]) -> str:
    if model.subdistribution:
        return "Surv(fgstart, fgstop, fgstatus)"
    if model.family.is_censored:
        return "Surv(y, status)"
    if model.family.is_categorical:
        return "factor(y)"
    if model.link.is_linear and model.link.gives_ratios:
        return "log(y)"
    if "trials" in columns:
        return "cbind(y, trials - y)"
    return "I(y / person_time)" if "person_time" in columns and model.family.has_residual else "y"


def _right_side(call: Call, columns: Collection[str]) -> str:
    terms = call.terms
    model = call.terms.model
    is_timed = "person_time" in columns and model.family.is_binary_or_count
    fixed = fixed_part(call)
    if model.family.is_censored:
        strata = _strata_of_cox(call)
        return f"{fixed} + strata({', '.join(strata)})" if strata else fixed
    if is_timed and model.link == IDENTITY:  # a mean count is then the time times the predictor
        return f"0 + I(person_time * full_rank(~ {fixed}))"
    must_drop = (terms.has_aliases or call.subgroup) and fitter_of(terms) in ("geeglm", "glmmTMB")
    parts = [f"0 + full_rank(~ {fixed})" if must_drop else fixed]
    if is_timed:
        parts.append("offset(log(person_time))")
    random = terms.random
    if random.correlated:
        parts.append(f"(1 + x{(random.terms[random.linked[1]].intervention or 0) + 1} | cluster)")
    for index, term in enumerate(random.terms):
        if index not in random.linked:
            parts.append(term.in_r.format(k=(term.intervention or 0) + 1))
    return " + ".join(parts)


def fixed_part(call: Call) -> str:
    """Return the formula of the model's fixed effects."""
    terms = call.terms
    time = "" if terms.model.family.is_censored else _time(terms)
    of_each_level = " + ".join(filter(None, [time, *_effects(terms)]))
    if call.subgroup:
        of_each_level = f"factor({call.subgroup}) * ({of_each_level})"
    clusters = ["factor(cluster)"] if terms.model.fixed_clusters else []
    return " + ".join([of_each_level, *clusters, *call.covariates])


def _strata_of_cox(call: Call) -> list[str]:
    model = call.terms.model
    strata = ["period"] if model.time.varies else []
    if model.stratified and call.terms.layout.stratum_count > 1:
        strata.append("stratum")
    if call.subgroup:
        strata.append(call.subgroup)
    return strata


def _time(terms: ModelTerms) -> str:
    model = terms.model
    layout = terms.layout
    factors = ["factor(stratum)"] if model.stratified and layout.stratum_count > 1 else []
    if layout.periods > 1 and model.time.varies:
        is_uneven = layout.period_times is not None and not model.time.any_curve
        factors.append(model.time.in_r("time" if is_uneven else "period", layout.periods))
    return " * ".join(factors)


def _effects(terms: ModelTerms) -> Iterator[str]:
    basis = terms.model.effect
    layout = terms.layout
    for k, longest in enumerate(layout.longest_exposure, start=1):
        if isinstance(basis, Saturated):
            yield f"factor(x{k} * (1000 * period + e{k}))"
        elif basis.time_scale == TimeScale.CALENDAR and layout.periods > 1:
            yield f"x{k}:factor(period)"
        elif basis.is_factor:
            yield basis.in_r(f"e{k}", longest)
        else:
            yield f"x{k}"
            if basis.time_scale == TimeScale.EXPOSURE and (curve := basis.in_r(f"e{k}", longest)):
                yield f"x{k}:{curve}"
    if terms.model.interaction:
        yield from (f"x{a + 1}:x{b + 1}" for a, b in layout.overlaps)
    for time_scale, periods in terms.model.windows.items():
        for k in range(1, layout.interventions + 1):
            yield f"as.numeric({time_scale}{k} %in% 1:{periods})"
