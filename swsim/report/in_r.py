"""The lme4 or glmmTMB calls that fit the same models, to the columns that swsim writes."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

from swsim.models.terms import Terms

_PACKAGES = {"lmer": "lmerTest", "glmmTMB": "glmmTMB"}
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


class Call(NamedTuple):
    """One model to fit in R."""

    terms: Terms
    covariates: Sequence[str] = ()  # the columns that it adjusts for


def script(models: Mapping[str, Call], columns: Collection[str]) -> str:
    """`models` are by the comment that introduces each. `columns` are those of trial.csv."""
    fitters = dict.fromkeys(_fitter(call.terms) for call in models.values())
    lines = [f"library({_PACKAGES[name]})" for name in fitters]
    lines.append('trial <- transform(read.csv("trial.csv"), cell = paste(cluster, period))')
    if "pooled_sd" in columns:
        lines.append(_EXPANDED)
    elif "size" in columns and "glmmTMB" in fitters:
        lines.append(_DISPERSION)
    calls: dict[str, str] = {}
    for comment, call in models.items():
        calls.setdefault(_call(call, columns), " ".join(comment.split()))
    lines += [f"\n# {comment}\n{call}" for call, comment in calls.items()]
    return "\n".join(lines)


def _fitter(terms: Terms) -> str:
    return "lmer" if terms.model.is_linear_mixed and not terms.random.decaying else "glmmTMB"


def _call(call: Call, columns: Collection[str]) -> str:
    model, fitter = call.terms.model, _fitter(call.terms)
    arguments = [_formula(call, columns), "data = trial"]
    if "size" in columns and "pooled_sd" not in columns:
        arguments.append("weights = size" if fitter == "lmer" else "dispformula = ~ offset(spread)")
    if model.is_linear_mixed:
        arguments.append(f"REML = {str(model.reml).upper()}")
    else:
        arguments.append(f"family = {model.family.name}")
    return f"{fitter}({', '.join(arguments)})"


def _formula(call: Call, columns: Collection[str]) -> str:
    terms, layout = call.terms, call.terms.layout
    outcome = "cbind(y, trials - y)" if "trials" in columns else "y"
    parts = []
    if layout.periods > 1:
        is_uneven = layout.period_times is not None and not terms.model.time.any_curve
        parts.append(terms.model.time.in_r("time" if is_uneven else "period", layout.periods))
    parts += [*_effects(terms), *call.covariates]
    if "person_time" in columns:
        parts.append("offset(log(person_time))")
    parts += [term.in_r.format(k=(term.intervention or 0) + 1) for term in terms.random.terms]
    return f"{outcome} ~ {' + '.join(filter(None, parts))}"


def _effects(terms: Terms) -> Iterator[str]:
    effect, layout = terms.model.effect, terms.layout
    for k, longest in enumerate(layout.longest_exposure, start=1):
        curve = effect.in_r(f"e{k}", longest)
        yield from [curve] if effect.is_factor else [f"x{k}", curve and f"x{k}:{curve}"]
    if terms.model.interaction:
        yield from (f"x{a + 1}:x{b + 1}" for a, b in layout.overlaps)
