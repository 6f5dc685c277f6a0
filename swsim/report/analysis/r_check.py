"""An R script that computes an analysis's estimates, SEs and p-values again, from its rows.

Each model is fitted by an R package. Contrasts are built from the estimands' own definitions, and
what no package gives comes from the short functions of `functions.R`.
"""

import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from swsim.analysis.effect_rows import key_of
from swsim.analysis.fitted import Fitted
from swsim.analysis.joint_tests import SUBGROUPS, joint_test_of, tested_targets
from swsim.analysis.results import Results
from swsim.analysis.risks import risks_of
from swsim.analysis.sap.results import SapResults
from swsim.design.estimands import Part, Target
from swsim.design.time_scales import TimeScale
from swsim.files.csv_output import as_csv_text
from swsim.models.inference.intervals import BOOTSTRAP, ROBUST, SATTERTHWAITE
from swsim.models.inference.joint import interval_of_tests
from swsim.report import in_r

_SAME_PERIOD = 'outer(rows$period, rows$period, "==")'
_CORRELATIONS = {
    "independence": "0",
    "exchangeable": "alpha",
    "nested": f"ifelse({_SAME_PERIOD}, alpha[1], alpha[2])",
    "cohort": (
        f'ifelse({_SAME_PERIOD}, alpha[1], alpha[2 + outer(rows$person, rows$person, "==")])'
    ),
}
_ROWS = "rows.csv"
_MOST_FOR_PACKAGES = 500  # rows in a cluster; geepack and clubSandwich decompose a matrix so large
# The sections of functions.R, by the words of a script that need each
_NEEDED_BY = {
    "small_sample": r'"(satterthwaite|kenward_roger)"',
    "jackknife": "jackknife",
    "random_effects": r'"(robust|cr\d)"|glmmTMB|compliers\(',
    "sandwich": r'"(robust|cr\d)"|compliers\(',
    "in_groups": r"correlation <- function",
    "population_mean": r"(absolute_effect|standardised)\(",
}
_VERDICT = 'cat(sum(checks$agrees), "of", nrow(checks), "results agree with swsim\'s.\\n")'


def r_script(results: Results, file: str = in_r.FILE) -> str:
    """Return the script for one command, whose table `data` has been saved in `file`."""
    return whole_script([results], model_blocks(results, {}), file)


def plan_script(results: SapResults) -> str:
    """Return the script for all of a plan's analyses, and for its adjusted p-values."""
    parts = [part for part in results.parts if part.results]
    is_planned = results.sap.path is not None
    blocks: list[str] = []
    for part in parts:
        assert part.results is not None
        keys = {"outcome": part.entry.outcome, "analysis": part.entry.name} if is_planned else {}
        blocks += model_blocks(part.results, keys)
    if results.adjusted_p and (method := results.sap.multiplicity):
        names = [
            _name(
                part.fitted,
                _title(part.fitted, [part.entry.outcome, part.entry.name]),
                target,
                part.fitted.preferred_interval,
            )
            for part, target in results.adjusted_p
            if part.fitted
        ]
        ours = _vector(_number(p) for p in results.adjusted_p.values())
        blocks.append(
            f"# The adjusted p-values\ntested <- c({f',{chr(10)}  '.join(names)})\n"
            "unadjusted <- checks$p[match(tested, checks$name)]\n"
            f'adjusted <- p.adjust(unadjusted, "{method}", {results.test_count})\n'
            f"for (k in seq_along(tested))\n"
            f'  compare(paste(tested[k], "adjusted"), c(NA, NA, adjusted[k]), c(NA, NA, {ours}[k]))'
        )
    opening = (
        "# This repeats the analyses in R, and prints its results beside swsim's. First save the "
        "rows\n"
        f"# beside it, by running the same command with: --table data --save {_ROWS}\n\n"
    )
    return opening + whole_script([part.results for part in parts if part.results], blocks, _ROWS)


def whole_script(every: Sequence[Results], blocks: Iterable[str], file: str) -> str:
    """Return the blocks, after the packages, the functions and the data that they need."""
    body = "\n\n".join(blocks)
    calls = [_call(fitted) for results in every for fitted in results.fits]
    text = Path(__file__).with_name("functions.R").read_text(encoding="utf-8")
    _, *parts = re.split(r"(?m)^## (\w+)\n", text)
    functions = [
        code.strip()
        for name, code in zip(parts[::2], parts[1::2], strict=True)
        if name == "basics" or re.search(_NEEDED_BY.get(name, rf"\b{name}\("), body)
    ]
    opening = "\n".join(in_r.libraries(calls))
    reading = f'exported <- read.csv("{file}", encoding = "UTF-8", na.strings = "")'
    header = 'cat("             estimate           SE          p\\n")'
    parts = [opening, *functions, *in_r.helpers(calls, [body]), f"{reading}\n{header}", body]
    return "\n\n".join([*parts, _VERDICT]) + "\n"


def model_blocks(results: Results, keys: Mapping[str, str]) -> Iterator[str]:
    """Yield the lines for each model. `keys` pick the command's rows from those exported."""
    for fitted in results.fits:
        own = dict(keys) if results.shares_rows else {**keys, "model": fitted.label}
        title = _title(fitted, keys.values())
        comment = f"# {' '.join(title.split())}"
        if fitted.fit.failure:
            yield f"{comment}: the fit failed."
            continue
        call = _call(fitted)
        columns = results.data_columns(fitted)
        prepared, after = in_r.preparation([call], columns)
        fit = in_r.call_in_r(call, after)
        if fitted.model.gee and (in_r.is_beyond_geepack(fitted.terms) or _is_large(fitted)):
            count = 0 if fitted.model.gee == "decay" else fitted.terms.parameter_count
            fit = f"moment_gee({in_r.independence_fit(call, after)}, trial, correlation, {count})"
        if fit.startswith("#"):
            yield f"{comment}\n{fit}"
            continue
        chosen = " & ".join(
            f"exported${key} == {quoted(as_csv_text(value))}" for key, value in own.items()
        )
        rows = f"exported[which({chosen}), {_vector(map(quoted, columns))}]" if own else "exported"
        arguments = ["trial", f"~ {in_r.fixed_part(call)}", f"function(trial)\n  {fit}"]
        lines = [comment, f"trial <- {rows}", *prepared]
        if correlation := _correlation(fitted):
            lines.append(f"correlation <- function(rows, alpha) {correlation}")
            arguments.append("correlation")
        analysis = f"analysed({', '.join(arguments)})"
        if fitted.imputed:
            lines.append(
                f"copies <- lapply(split(trial, trial$imputation), function(trial) {analysis})"
            )
        else:
            lines.append(f"analysis <- {analysis}")
        yield "\n".join([*lines, *_Checks(fitted, title, after).lines(results)])


def quoted(text: str) -> str:
    """Return text as an R string, in ASCII so that any locale reads it."""
    escaped = (c if " " <= c <= "~" and c not in '"\\' else f"\\U{{{ord(c):x}}}" for c in text)
    return f'"{"".join(escaped)}"'


def _call(fitted: Fitted) -> in_r.Call:
    numbered = enumerate(fitted.rows_for_export.covariates, start=1)
    kept = [f"z{k}" for k, name in numbered if name in fitted.core.rows.covariates]
    return in_r.Call(
        fitted.terms,
        kept,
        fitted.model.subgroup and "subgroup",
        len(fitted.core.rows.covariates) - len(kept),
        fitted.fit.parameters.tolist(),
    )


def _is_large(fitted: Fitted) -> bool:
    return bool(fitted.terms.layout.sizes.sum(axis=1).max() > _MOST_FOR_PACKAGES)


def _correlation(fitted: Fitted) -> str | None:
    """Return GEE's working correlation among a cluster's `rows`, off the diagonal."""
    if fitted.model.gee == "decay":
        within, decay = fitted.fit.parameters
        return f'{within:.8g} * {decay:.8g}^abs(outer(rows$period, rows$period, "-"))'
    return _CORRELATIONS.get(str(fitted.model.gee))


class _Checks:
    """The lines that compare one model's results in R with swsim's."""

    def __init__(self, fitted: Fitted, title: str, columns: set[str]) -> None:
        self._fitted = fitted
        self._title = title
        model = fitted.model
        self._fitter = in_r.fitter_of(fitted.terms)
        is_weighted = "size" in columns and "pooled_sd" not in columns
        is_plain = self._fitter == "lmer" and model.is_nested_exchangeable
        self._has_club_sandwich = is_plain and not (is_weighted or _is_large(fitted))

    def lines(self, results: Results) -> Iterator[str]:
        fitted = self._fitted
        for interval in dict.fromkeys([*fitted.intervals, fitted.preferred_interval]):
            if interval == BOOTSTRAP:
                yield "# R cannot repeat swsim's resamples, so only the estimates are compared."
            yield from (self._estimate(target, interval) for target in fitted.targets)
        if fitted is results.fits[0] and fitted.model.reports_coefficients:
            yield from self._absolute_effects()
        yield from self._tests_of_interaction()

    def _tests_of_interaction(self) -> Iterator[str]:
        fitted = self._fitted
        interval = interval_of_tests(fitted.model, fitted.preferred_interval)
        for key, targets in tested_targets(fitted):
            if key["test"] != SUBGROUPS or not targets:
                continue
            test = joint_test_of(fitted, SUBGROUPS, targets, interval)
            if test is None or math.isnan(test.p_value):
                continue
            name = quoted(f"{self._title}: {key['intervention']}, equal effects in subgroups")
            found = self._found(targets, interval)
            function = "report_test"
            if fitted.imputed:
                function = "report_pooled_test"
                found = f"lapply(copies, function(analysis) {found})"
            is_hotelling = str(interval == ROBUST).upper()
            df = self._own_df(interval, test.df)
            yield f"{function}({name},\n  {found},\n  {is_hotelling}, {test.p_value:.8g}{df})"

    def _estimate(self, target: Target, interval: str) -> str:
        fitted = self._fitted
        (estimate,), limits = fitted.answers(interval, [target])
        numbers = [estimate, limits.se[0], limits.p_value[0]]
        if interval == BOOTSTRAP:
            numbers[1:] = [math.nan, math.nan]
        found = self._found([target], interval)
        return self._report(target, interval, found, numbers, self._own_df(interval, limits.df[0]))

    def _found(self, targets: Sequence[Target], interval: str) -> str:
        """Return the R code for the targets' estimates, with their covariance."""
        model = self._fitted.model
        if model.reports_coefficients:
            contrasts = ",\n  ".join(map(self._contrast, targets))
            return self._inference(f"rbind({contrasts})" if targets[1:] else contrasts, interval)
        statistics = map(_standardised if model.standardised else self._compliers, targets)
        return f"with_jackknife(analysis, function(fit, rows) {_vector(statistics)})"

    def _compliers(self, target: Target) -> str:
        levels: Mapping[int | None, int] = dict(target.level_signs.items()) or {None: 1}
        interventions = range(self._fitted.terms.layout.interventions)
        terms = []
        for level, side in levels.items():
            settings = (self._settings(target, (index,), level) for index in interventions)
            contrasts = ", ".join(f"effect(analysis, {each})" for each in settings)
            for (index,), sign in target.parts.items():
                effects = f"compliers(analysis, rbind({contrasts}), fit, rows)"
                terms.append(f"{'+' if sign * side > 0 else '-'} {effects}[{index + 1}]")
        return " ".join(terms).removeprefix("+ ")

    def _absolute_effects(self) -> Iterator[str]:
        """Yield the differences in risks or means that a report quotes beside a ratio."""
        fitted = self._fitted
        family = fitted.model.family
        interval = fitted.preferred_interval
        if family.is_censored or family.is_categorical or not fitted.model.link.gives_ratios:
            return
        for target in fitted.main_targets:
            if len(target.interventions) > 1 or len(target.levels) > 1 or interval == BOOTSTRAP:
                continue
            values, limits = risks_of(fitted, target, interval)
            settings = self._settings(target, target.interventions, next(iter(target.levels), None))
            back = ", back = TRUE" if fitted.model.link.is_linear else ""
            found = f'absolute_effect(analysis, "{interval}", {settings}{back})'
            yield self._report(target, "difference", found, [values[2], limits.se[2], math.nan])

    def _report(
        self, target: Target, kind: str, found: str, numbers: Sequence[float], more: str = ""
    ) -> str:
        name = _name(self._fitted, self._title, target, kind)
        if self._fitted.imputed:
            found = f"rubin(copies, function(analysis) {found})"
        return f"report({name},\n  {found},\n  swsim = {_vector(map(_number, numbers))}{more})"

    def _inference(self, contrasts: str, interval: str) -> str:
        if interval == ROBUST and self._has_club_sandwich:
            return f"club_sandwich(analysis, {contrasts})"
        return f'inference(analysis, {contrasts}, "{interval}")'

    def _own_df(self, interval: str, df: float) -> str:
        """Return swsim's degrees of freedom as an argument, where glmmTMB has none."""
        return f", df = {df:.6g}" if interval == SATTERTHWAITE and self._fitter == "glmmTMB" else ""

    def _contrast(self, target: Target) -> str:
        levels: Mapping[int | None, int] = dict(target.level_signs.items()) or {None: 1}
        terms = []
        for level, level_sign in levels.items():
            for part, sign in target.parts.items():
                if len(part) == 1:
                    effects = [(1, self._settings(target, part, level))]
                elif self._fitted.model.interaction:
                    alone = [f"x{index + 1} = 1" for index in part]
                    where = "" if level is None else f", subgroup = {level + 1}"
                    effects = [(1, ", ".join(alone) + where), *((-1, k + where) for k in alone)]
                else:
                    effects = []
                terms += [(own * sign * level_sign, settings) for own, settings in effects]
        text = " ".join(f"{'+' if sign > 0 else '-'} effect(analysis, {k})" for sign, k in terms)
        return text.removeprefix("+ ")

    def _settings(self, target: Target, part: Part, level: int | None) -> str:
        """Return the cluster-periods that an estimand averages over, as arguments of `effect`."""
        (index,) = part
        estimand = target.estimand
        basis = self._fitted.model.effect
        settings = {f"x{index + 1}": "1"}
        cells, weights = estimand.weighted(self._fitted.terms.layout, part)
        times = {}
        if not estimand.time_scale.runs_while_treated:
            settings = {f"{estimand.time_scale}{index + 1}": "1"}
        else:
            if basis.varies or basis.random:
                times[f"e{index + 1}"] = cells.times[TimeScale.EXPOSURE][:, index]
            if TimeScale.CALENDAR in (basis.time_scale, estimand.time_scale):
                times["period"] = cells.period + 1
        if times:
            kinds, kind = np.unique(
                np.column_stack(list(times.values())), axis=0, return_inverse=True
            )
            settings |= {k: _vector(map(str, each)) for k, each in zip(times, kinds.T, strict=True)}
            totals = np.bincount(kind.ravel(), weights)
            if np.ptp(totals) > 1e-12:
                settings["weight"] = _vector(f"{total:.8g}" for total in totals)
        if level is not None:
            settings["subgroup"] = str(level + 1)
        return ", ".join(f"{name} = {value}" for name, value in settings.items())


def _title(fitted: Fitted, keys: Iterable[str]) -> str:
    return ", ".join([*keys, f"Model {fitted.label}"])


def _name(fitted: Fitted, title: str, target: Target, kind: str) -> str:
    words = [text for text in key_of(fitted, target).values() if isinstance(text, str)]
    return quoted(f"{title}: {', '.join([*words, kind])}")


def _number(value: float) -> str:
    return f"{value:.8g}" if math.isfinite(value) else "NA"


def _standardised(target: Target) -> str:
    levels: Mapping[int | None, int] = dict(target.level_signs.items()) or {None: 1}
    terms = [
        f"{'+' if sign * side > 0 else '-'} standardised(analysis, {part[0] + 1}, "
        f'"{target.estimand.weighting}", {"NA" if level is None else level + 1}, fit, rows)'
        for part, sign in target.parts.items()
        for level, side in levels.items()
    ]
    return " ".join(terms).removeprefix("+ ")


def _vector(texts: Iterable[str]) -> str:
    items = list(texts)
    return items[0] if len(items) == 1 else f"c({', '.join(items)})"
