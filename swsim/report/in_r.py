"""The lme4 or glmmTMB calls that fit the same models, to the columns that swsim writes."""

from collections.abc import Collection, Iterator, Mapping

from swsim.models.terms import Terms

_PACKAGES = {"lmer": "lmerTest", "glmmTMB": "glmmTMB"}
# A linear model sees only each row's mean and the pooled spread, which these people have.
_EXPANDED = """\
row <- rep(seq_len(nrow(trial)), trial$size)
spread <- ave(as.numeric(row), row, FUN = function(r) if (length(r) > 1) scale(seq_along(r)) else 0)
trial <- transform(trial[row, ], y = y + pooled_sd * spread)"""


def script(models: Mapping[str, Terms], columns: Collection[str]) -> str:
    """`models` are by the comment that introduces each. `columns` are those of trial.csv."""
    lines = [f"library({_PACKAGES[name]})" for name in dict.fromkeys(map(_fitter, models.values()))]
    lines.append('trial <- transform(read.csv("trial.csv"), cell = paste(cluster, period))')
    lines += [_EXPANDED] * ("pooled_sd" in columns)
    calls: dict[str, str] = {}
    for comment, terms in models.items():
        calls.setdefault(_call(terms, columns), " ".join(comment.split()))
    lines += [f"\n# {comment}\n{call}" for call, comment in calls.items()]
    return "\n".join(lines)


def _fitter(terms: Terms) -> str:
    return "lmer" if terms.model.is_linear_mixed and not terms.random.decaying else "glmmTMB"


def _call(terms: Terms, columns: Collection[str]) -> str:
    model = terms.model
    outcome = "cbind(y, trials - y)" if "trials" in columns else "y"
    parts = [model.time.in_r("period", terms.layout.periods), *_effects(terms)]
    parts += [name for name in columns if name[0] == "z"]
    parts += ["offset(log(person_time))"] * ("person_time" in columns)
    parts += [term.in_r.format(k=(term.intervention or 0) + 1) for term in terms.random.terms]
    arguments = [f"{outcome} ~ {' + '.join(filter(None, parts))}", "data = trial"]
    arguments += ["weights = size"] * ("size" in columns and "pooled_sd" not in columns)
    arguments.append(
        f"REML = {str(model.reml).upper()}"
        if model.is_linear_mixed
        else f"family = {model.family.name}"
    )
    return f"{_fitter(terms)}({', '.join(arguments)})"


def _effects(terms: Terms) -> Iterator[str]:
    effect, layout = terms.model.effect, terms.layout
    for k, longest in enumerate(layout.longest_exposure, start=1):
        curve = effect.in_r(f"e{k}", longest)
        yield from [curve] if effect.is_factor else [f"x{k}", curve and f"x{k}:{curve}"]
    if terms.model.interaction:
        yield from (f"x{a + 1}:x{b + 1}" for a, b in layout.overlaps)
