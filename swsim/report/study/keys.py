"""What varies in a study's results, and what a reader calls each key and each of its levels."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from swsim.errors import InputError, suggest
from swsim.messages import option
from swsim.parsers import normal_key
from swsim.report.labels import cell_text, scenario_columns, subject_of, varying
from swsim.scenario.scenario import LEADING_COLUMNS, Scenario
from swsim.study.performance import MEASURES

MEASURE = "measure"
OF_A_ROW = ("estimand", "intervention", "subgroup", "model", "interval")
_LABELS = {
    "design.type": "Design",
    "design.periods": "Periods",
    "design.n": "Cluster-period size",
    "design.n.mean": "Mean cluster-period size",
    "design.n.cv": "CV of size",
    "design.subclusters": "Wards per cluster",
    "effect.pattern": "Effect pattern",
    "effect.average": "Average effect",
    "effect.ratio": "True ratio",
    "effect.difference": "True difference",
    "effect.ramp": "First and last effect",
    "outcome.family": "Outcome",
    "variance.icc": "ICC",
    "variance.cac": "CAC",
    "variance.iac": "IAC",
    "variance.cluster_decay": "Cluster decay",
    "variance.individual_decay": "Individual decay",
    "variance.treatment": "Treatment-effect variance",
    "variance.treatment_correlation": "Treatment-effect correlation",
    "variance.cluster_period": "Cluster-period variance",
    "variance.sd": "SD",
    "variance.cv": "CV between clusters",
    "alpha": "Significance level",
}
_PATTERNS = {"A": "Constant", "B1": "Linear", "B2": "Late", "B3": "Delayed", "B4": "Curved"}
_SELF_EXPLAINING = ("model", "intervention", MEASURE)


@dataclass(frozen=True, eq=False)
class Keys:
    """A key is named here by its column of `performance`, such as `n` for design.n."""

    performance: pd.DataFrame
    scenarios: Sequence[Scenario]

    @cached_property
    def of_scenarios(self) -> list[str]:
        """The settings that vary, which together tell the scenarios apart. The slowest is first."""
        frame = self.performance.drop_duplicates("scenario")
        keys = varying(frame, scenario_columns(frame))
        # Where design.n.mean varies, so does design.n, which says nothing more.
        for key in list(keys):
            inner = [other for other in keys if other.startswith(f"{_dotted(key)}.")]
            if inner and is_determined(frame, key, inner):
                keys.remove(key)
        changes = {key: np.count_nonzero(np.diff(frame[key].factorize()[0])) for key in keys}
        keys.sort(key=changes.__getitem__)
        if len(frame) > 1 and not is_determined(frame, "scenario", keys):
            keys.insert(0, "scenario")
        return keys

    @cached_property
    def varied(self) -> list[str]:
        return [*self.of_scenarios, *varying(self.performance, OF_A_ROW)]

    def named(self, flag: str, words: Iterable[str]) -> list[str]:
        """Return the keys that an option names. Raises InputError for one that does not vary."""
        known = {_dotted(key): key for key in (*self.varied, MEASURE)}
        keys = []
        for word in words:
            dotted = _dotted(normal_key(word))
            if dotted in known:
                keys.append(known[dotted])
            elif dotted in OF_A_ROW:  # its one level may still head a column
                keys.append(dotted)
            else:
                remedy = suggest(dotted, known)
                if not remedy.startswith("use"):
                    remedy += f" These vary: {', '.join(known)}"
                raise InputError(f"{option(flag, word)}: that does not vary in this run; {remedy}")
        return keys

    @cached_property
    def own_labels(self) -> Mapping[str, str]:
        """The labels that the scenario file gives, by column."""
        names = self.scenarios[0].settings.names
        columns = {dotted: column for column, dotted in LEADING_COLUMNS.items()}
        given = (names and names.keys) or {}
        return {columns.get(key, key): label for key, label in given.items()}

    def label(self, key: str) -> str:
        dotted = _dotted(key)
        if label := self.own_labels.get(key) or _LABELS.get(dotted):
            return label
        section, *inner = dotted.split(".")
        words = " ".join(inner) or section
        if section == "variance" and inner:
            words += " variance"
        elif section in ("missing", "hypothesis") and inner:
            words = f"{section} {words}"
        return words.replace("_", " ").capitalize()

    def level(self, key: str, value: Any) -> str:
        """Return one of a key's values as it stands under the key's label."""
        text = cell_text(value)
        names = self.scenarios[0].settings.names
        if key == MEASURE:
            return MEASURES[text]
        if key == "intervention":
            own = (names and names.interventions) or ()
            if text.isdecimal() and int(text) <= len(own):
                name = own[int(text) - 1]
                return name[0].upper() + name[1:]
            return subject_of(text).capitalize()
        if key == "pattern" and text in _PATTERNS:
            return f"{_PATTERNS[text]} ({text})"
        if key in ("estimand", "scale", "interval", "design", "outcome.family"):
            return text.replace("_", " ")
        if key != "model" and text.startswith("[") and "[" not in text.strip("[]"):
            return text.strip("[]")  # one list needs no brackets
        return text or _lack(key)

    def phrase(self, key: str, value: Any) -> str:
        """Return a value in words that need no heading, such as "ICC: 0.05"."""
        level = self.level(key, value)
        if key == "model" and len(level.split("-")[0]) == 1:
            return f"Model {level}"
        return level if key in _SELF_EXPLAINING else f"{self.label(key)}: {level}"

    def phrases(self, keys: Iterable[str], row: "Mapping[str, Any] | pd.Series") -> str:
        return "; ".join(self.phrase(key, row[key]) for key in keys)


def is_determined(frame: pd.DataFrame, key: str, by: Sequence[str]) -> bool:
    """Whether a key has one value wherever some others have the same values."""
    if not by:
        return bool(frame[key].nunique(dropna=False) <= 1)
    return not frame.drop_duplicates([*by, key]).duplicated(list(by)).any()


def fewest(frame: pd.DataFrame, keys: Sequence[str], given: Sequence[str]) -> list[str]:
    """Return the keys less any that others settle, as where `scenarios` changes several at once."""
    kept: list[str] = []
    for key in sorted(keys, key=lambda key: -frame[key].nunique()):
        if not is_determined(frame, key, [*given, *kept]):
            kept.append(key)
    return [key for key in keys if key in kept]


def check_named_once(keys: Sequence[str]) -> None:
    for key in keys:
        if keys.count(key) > 1:
            raise InputError(f"{_dotted(key)} is named twice; give each key one place")


def in_order(frame: pd.DataFrame, keys: Sequence[str]) -> tuple[pd.DataFrame, list[int]]:
    """Return the keys' distinct combinations, with the last running fastest, and the position
    among them of each row of the frame. Levels keep the order in which they first appear."""
    if not keys:
        return frame.iloc[:1], [0] * len(frame)
    codes = [pd.factorize(frame[key], use_na_sentinel=False)[0].tolist() for key in keys]
    combinations = list(zip(*codes, strict=True))
    example = {combination: row for row, combination in enumerate(combinations)}
    position = {combination: index for index, combination in enumerate(sorted(example))}
    distinct = frame.iloc[[example[combination] for combination in position]]
    return distinct, [position[combination] for combination in combinations]


def by_measure(performance: pd.DataFrame, measures: Sequence[str]) -> pd.DataFrame:
    """Return a row for each result and measure, with its `value` and `mcse`."""
    parts = [
        performance.assign(measure=name, value=performance[name], mcse=performance[f"{name}_mcse"])
        for name in dict.fromkeys(measures)
    ]
    return pd.concat(parts, ignore_index=True)


def _dotted(key: str) -> str:
    return LEADING_COLUMNS.get(key, key)


def _lack(key: str) -> str:
    return "all" if key == "subgroup" else "none"
