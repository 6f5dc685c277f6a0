"""Each analysis's effects, as a paper's tables and forest plots quote them."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from swsim.analysis.consort import effects_of, observed
from swsim.analysis.fitted import Fitted
from swsim.analysis.sap.running import Part
from swsim.arrays import Bools
from swsim.data.dataset import Dataset
from swsim.design.estimands import Target
from swsim.design.schedule import Arm
from swsim.files.text import fold
from swsim.report.planning.estimand_words import timing_of
from swsim.report.table import decimals_for, fixed

NOTHING = "–"


@dataclass(frozen=True, eq=False)
class Effect:
    """One intervention's effect in one analysis, for everybody or for one level of a subgroup."""

    part: Part
    fitted: Fitted
    target: Target

    @cached_property
    def found(self) -> Mapping[str, Any]:
        return effects_of(self.fitted, self.target)

    @property
    def intervention(self) -> str:
        return self.target.named(self.fitted.wording.interventions)

    @property
    def level(self) -> str:
        """The subgroup's level, or "" for everybody. A derived 1 and 0 read as yes and no."""
        if not self.target.levels:
            return ""
        labels = self.fitted.trial.labels
        level = str(self.target.subgroup(labels))
        column = fold(str(self.fitted.model.subgroup))
        is_derived = any(
            fold(k.partition("=")[0]) == column for k in self.fitted.request.roles.derived
        )
        if is_derived and list(labels.subgroups) == ["0", "1"]:
            return {"0": "No", "1": "Yes"}[level]
        return level

    @property
    def is_ratio(self) -> bool:
        return self.fitted.model.link.gives_ratios

    @property
    def measure(self) -> str:
        """What the model itself estimates, such as "odds ratio". An effect outside treatment says
        so, and is then never set beside one during treatment."""
        if self.target.estimand.time_scale.runs_while_treated:
            return self._comparison
        return f"{self._comparison} for {self.target.estimand.time_scale.in_words}"

    @property
    def timing(self) -> str:
        """Words such as " at exposure time 2", unless it is the usual average or `measure` says."""
        is_of_treatment = self.target.estimand.time_scale.runs_while_treated
        return timing_of(self.target) if is_of_treatment else ""

    @property
    def _comparison(self) -> str:
        scale = self.fitted.model.scale
        if self.is_ratio and not (scale.conditional or scale.link.pools):
            return f"population {self.found['relative']}"
        if self.is_ratio:
            return str(self.found["relative"])
        among = " among compliers" if self.fitted.model.received else ""
        if self.fitted.dataset.is_binary:
            return f"risk difference{among} in percentage points"
        return f"difference in {self.fitted.request.family.measure}s{among}"

    @property
    def numbers(self) -> list[float]:
        """The estimate of `measure`, and its limits."""
        return self.ratio if self.is_ratio else self.difference

    @property
    def ratio(self) -> list[float]:
        return [self.found[key] for key in ("ratio", "ratio_lower", "ratio_upper")]

    @property
    def difference(self) -> list[float]:
        unit = 100 if self.fitted.dataset.is_binary else 1
        return [unit * self.found[f"difference{end}"] for end in ("", "_lower", "_upper")]

    @property
    def permutation_p(self) -> float:
        """The p-value of any permutation test, or else NaN."""
        assert self.part.results is not None
        estimates = self.part.results.estimates
        if "p_permutation" not in estimates:
            return math.nan
        # The reported model's first interval has the first rows, in the order of its targets.
        return float(estimates["p_permutation"].iloc[self.fitted.targets.index(self.target)])

    @property
    def margin(self) -> float | None:
        """Any non-inferiority margin, in the unit of `numbers`."""
        hypothesis = self.fitted.request.hypothesis
        if not (hypothesis and hypothesis.applies_to(self.target)):
            return None
        is_in_points = self.fitted.dataset.is_binary and not self.is_ratio
        return hypothesis.margin * (100 if is_in_points else 1)

    @property
    def rejects(self) -> bool:
        """Whether the interval shows non-inferiority or, without a margin, excludes no effect."""
        fitted = self.fitted
        hypothesis = fitted.request.hypothesis
        if hypothesis and hypothesis.applies_to(self.target):
            interval = fitted.answers(fitted.preferred_interval, [self.target])[1]
            return bool(hypothesis.is_shown(interval.lower, interval.upper)[0])
        _, lower, upper = self.numbers
        return lower > float(self.is_ratio) or upper < float(self.is_ratio)

    @property
    def verdict(self) -> str:
        """Words on non-inferiority, or none without a margin."""
        hypothesis = self.fitted.request.hypothesis
        if hypothesis is None or self.margin is None:
            return ""
        shown = "was shown" if self.rejects else "was not shown"
        margin = hypothesis.margin_in_words(self.fitted.measure)
        return f"non-inferiority {shown}, at a margin of {margin}"

    @property
    def in_words(self) -> str:
        is_in_points = self.fitted.dataset.is_binary and not self.is_ratio
        return with_limits(self.numbers, 1 if is_in_points else 2)

    def _rows_of(self, dataset: Dataset) -> Bools:
        if self.target.levels:
            return np.asarray(dataset.trial.subgroup == self.target.levels[0])
        return np.ones(len(dataset.trial.outcome), dtype=bool)

    @property
    def size(self) -> str:
        """The people or observations that were analysed, even if their outcomes were imputed."""
        dataset = self.fitted.copies[0].dataset
        counts = dataset.head_counts(self._rows_of(dataset))
        return f"{counts.get('observations', counts['people']):,}"

    def rows_in(self, arm: Arm) -> Bools:
        """Return which of the rows that have an outcome are its own, and of this condition."""
        dataset = self.fitted.dataset.recorded
        in_arm = dataset.conditions.get(arm)
        return self._rows_of(dataset) & (False if in_arm is None else in_arm)

    def counts_in(self, arm: Arm) -> str:
        """Return a condition's people or time at risk, after its events if the outcome has any."""
        dataset = self.fitted.dataset.recorded
        rows = self.rows_in(arm)
        if not rows.any():
            return NOTHING
        family = self.fitted.request.family
        total = round(dataset.row_people[rows].sum())
        if family.has_time:
            total = round(dataset.trial.weights[rows].sum())
        if dataset.is_binary or family.is_censored or family.has_time:
            return f"{observed(dataset, rows, family)['events']:,}/{total:,}"
        return f"{total:,}"

    def observed_in(self, arm: Arm) -> str:
        """Return what was observed under a condition, in a few words."""
        dataset = self.fitted.dataset.recorded
        family = self.fitted.request.family
        rows = self.rows_in(arm)
        if not rows.any():
            return NOTHING
        seen = observed(dataset, rows, family)
        counts = self.counts_in(arm)
        if dataset.is_binary:
            return f"{counts} ({seen['mean']:.1%})"
        if family.is_censored:
            median = "not reached"
            if math.isfinite(seen["median"]):
                median = np.format_float_positional(seen["median"], 3, fractional=False, trim="-")
            if "competing_events" in seen:
                counts += f"; {seen['competing_events']:,} competing"
            return f"{counts}; median {median}"
        if family.is_categorical:
            return f"median {seen['median']}; n\u00a0=\u00a0{counts}"
        if family.is_binary_or_count:
            total = f"{dataset.trial.weights[rows].sum():,.0f}"
            if self.fitted.request.roles.person_time:
                return f"{seen['events']:,} events in {total}; rate {seen['mean']:.3g}"
            return f"{seen['events']:,} events; rate {seen['mean']:.3g}; n\u00a0=\u00a0{total}"
        decimals = decimals_for([seen.get("sd") or seen["mean"]], digits=3, least=0)
        if "sd" not in seen:
            return f"mean {seen['mean']:z,.{decimals}f}; n\u00a0=\u00a0{counts}"
        if family.link.gives_ratios:
            return f"median {seen['median']:,.{decimals}f}; n\u00a0=\u00a0{counts}"
        return (
            f"mean {seen['mean']:z,.{decimals}f} (SD {seen['sd']:,.{decimals}f}); "
            f"n\u00a0=\u00a0{counts}"
        )


def effects_in(part: Part) -> Iterator[Effect]:
    if fitted := part.fitted:
        for target in fitted.main_targets:
            if len(target.interventions) == 1 and len(target.levels) < 2:
                yield Effect(part, fitted, target)


def outcome_label(part: Part) -> str:
    """Return what to call an outcome: its label, or else its name in the plan."""
    entry = part.entry
    labels = entry.request.labels
    column = entry.request.roles.outcome
    names = entry.request.names
    of_the_trial = names.outcome if names and entry.is_primary else None
    if fold(entry.outcome) != fold(column):
        return labels.get(fold(entry.outcome), entry.outcome)
    return labels.get(fold(column)) or of_the_trial or entry.outcome


def with_limits(numbers: Sequence[float], least: int = 2) -> str:
    """Return words such as "0.54 (0.33 to 0.88)"."""
    if math.isnan(numbers[0]):
        return NOTHING
    width = numbers[2] - numbers[1]
    decimals = decimals_for([width], least=min(least, 1) if width >= 20 else least)
    estimate, lower, upper = (text.replace("-", "−") for text in fixed(numbers, decimals))
    return f"{estimate} ({lower} to {upper})" if lower else estimate


def p_text(p: float) -> str:
    if math.isnan(p):
        return NOTHING
    return "<0.001" if p < 0.001 else f"{p:.{3 if p < 0.1 else 2}f}"
