"""A real trial's outcomes: one person's each, or events or means that summarise several."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from swsim.arrays import Bools, Floats
from swsim.data.event_times import read_endings, with_near_ties_joined
from swsim.data.missing_codes import note_numeric_codes, note_unknown_labels
from swsim.data.options import Reading, Roles
from swsim.data.reading.columns import Columns, DataColumn
from swsim.data.reading.numbers import read_counts, read_numbers
from swsim.data.reading.ordered import ordered_categories
from swsim.data.reading.values import holds
from swsim.design.trial import Trial
from swsim.errors import DataWarning, InputError, counted, listing
from swsim.files.text import tidy
from swsim.messages import option, warn
from swsim.outcomes.families import FAMILIES
from swsim.outcomes.family import Family
from swsim.outcomes.gaussian import GAUSSIAN


class Outcomes(NamedTuple):
    """The outcomes of a file's rows, with one value per row in each array."""

    means: Floats  # per unit of weight
    people: Floats
    weights: Floats | None = None  # None where each row is one person, and one unit of time
    squares: Floats | None = None  # within each row, if known
    copies: Floats | None = None  # how many identical rows each stands for, unless that is one
    status: Floats | None = None
    competing: Bools | None = None
    categories: Sequence[str] = ()  # of an ordinal outcome, which `means` numbers from 1

    def times(self, copies: Floats, family: Family) -> "Outcomes":
        """Return the outcomes with each row standing for so many identical ones."""
        weights = copies if self.weights is None else copies * self.weights
        squares = None if self.squares is None else copies * self.squares
        if self.weights is None and family.weight != "person_time":  # identical people do not vary
            squares = np.zeros(len(copies))
        return self._replace(
            people=copies * self.people, weights=weights, squares=squares, copies=copies
        )

    @property
    def informative(self) -> Bools:
        return (self.people if self.weights is None else self.weights) > 0


# The options that only some families have a use for, each with the test of a family
SUITED_FAMILIES: dict[str, Callable[[Family], bool]] = {
    "trials": lambda each: "trials" in each.summaries,
    "person_time": lambda each: "person_time" in each.summaries,
    "size": lambda each: "size" in each.summaries,
    "status": lambda each: each.is_censored,
    "competing": lambda each: each.is_censored,
    "outcome_order": lambda each: each.is_categorical,
    "event": lambda each: each.is_censored or each.links_the_mean,
}


def check_family(roles: Roles, reading: Reading, family: Family) -> None:
    """Raise InputError if an option does not go with the family, or if one that it needs is
    missing."""
    for name, is_suited in SUITED_FAMILIES.items():
        if (getattr(roles, name, None) or getattr(reading, name, None)) and not is_suited(family):
            suited = [each.name for each in FAMILIES.values() if is_suited(each)]
            suited.sort(key=lambda name: name == GAUSSIAN.name)
            raise InputError(
                f"{option(name)} does not go with the {family.name} family; give "
                f"{' or '.join(option('family', each) for each in suited)}"
            )
    if family.is_censored and not roles.status:
        raise InputError(
            f"a time to an event needs {option('status')}, the column that says whose time ends in "
            "it"
        )
    if family.is_censored and (roles.subcluster or roles.person):
        raise InputError(
            "a Cox model has no effects of wards or people, and its jackknife allows for both; "
            "leave that option out"
        )


def read_outcomes(
    columns: Columns, stated_sd: Bools | None, roles: Roles, family: Family, reading: Reading
) -> Outcomes:
    column = columns[roles.outcome]
    mark = reading.decimal
    ones = np.ones(len(column.rows))
    if family.is_categorical:
        categories = ordered_categories(column, reading)
        return Outcomes((categories.index + 1).astype(float), ones, categories=categories.names)
    if roles.status:
        times = with_near_ties_joined(_possible(column, family, mark))
        status, competing = read_endings(columns[roles.status], roles)
        return Outcomes(times, ones, status=status, competing=competing)
    if roles.event and not roles.person_time:
        return Outcomes(_labelled_events(column, roles), ones)
    if roles.size:
        size = read_counts(columns[roles.size], mark, "a number of people")
        squares = None
        if roles.sd and stated_sd is not None:
            squares = np.maximum(size - 1, 0) * _sds(columns[roles.sd], stated_sd, size, mark) ** 2
        return Outcomes(read_numbers(column, mark), size, size, squares)
    if not (family.is_binary_or_count or roles.trials):
        return Outcomes(_possible(column, family, mark), ones)
    if roles.event:
        events = _labelled_events(column, roles)
    else:
        events = read_counts(column, mark, "a number of events", _if_a_label())
    if roles.trials:
        trials = read_counts(columns[roles.trials], mark, "a number of people")
        _refuse(column, events > trials, f"is more events than '{roles.trials}' has people")
        risk = events / np.maximum(trials, 1)
        return Outcomes(risk, trials, trials, trials * risk * (1 - risk))
    if roles.person_time:
        time = read_numbers(columns[roles.person_time], mark)
        _refuse(columns[roles.person_time], time < 0, "is a negative time at risk")
        _refuse(column, (events > 0) & (time == 0), "counts events in no time at risk")
        return Outcomes(events / np.where(time > 0, time, 1), ones, time)
    if family.is_binary and (events > 1).any():
        remedy = (
            f"if it counts events among several people, name their number with {option('trials')}"
        )
        raise column.error_at(events > 1, f"is neither 0 nor 1; {remedy}")
    return Outcomes(events, ones)


def _labelled_events(column: DataColumn, roles: Roles) -> Floats:
    return holds(column, roles.event).astype(float)


def _possible(column: DataColumn, family: Family, mark: str | None) -> Floats:
    """Return the column's numbers, which must be outcomes of the family."""
    values = read_numbers(column, mark, _if_a_label() if family.links_the_mean else "")
    _refuse(column, *family.impossible(values))
    return values


def _if_a_label() -> str:
    return (
        f"correct it, declare it missing with {option('missing')}, or name the event with "
        f"{option('event')}"
    )


def event_in_words(column: DataColumn, outcome: Floats, competing: Bools | None) -> str:
    """Return which of a 0/1 outcome's values count as the event, in the file's own labels."""

    def values(rows: Bools) -> str:
        return listing(sorted({tidy(text) for text in column.select(rows).texts}))

    if competing is not None:
        censored = values((outcome == 0) & ~competing) or "nothing"
        return (
            f"Events are {values(outcome == 1)}; {values(competing)} competes; {censored} is "
            "censoring"
        )
    return f"Events are {values(outcome == 1)}, as against {values(outcome == 0)}"


def _sds(column: DataColumn, stated: Bools, size: Floats, mark: str | None) -> Floats:
    """Return each row's SD. A row of one person needs none."""
    _refuse(column, ~stated & (size > 1), "is no SD, though the row has several people")
    sd = np.zeros(len(size))
    sd[stated] = read_numbers(column.select(stated), mark)
    _refuse(column, sd < 0, "is a negative SD")
    return sd


def _refuse(column: DataColumn, faulty: Bools, problem: str) -> None:
    if faulty.any():
        raise column.error_at(faulty, f"{problem}; correct it")


def check_outcome(column: DataColumn, outcome: Floats, trial: Trial, family: Family) -> None:
    """Raise InputError if the outcome cannot be fitted.

    `outcome` is in the order of `column`.
    """
    cells = len(trial.layout.cell_sizes)
    if outcome.min() == outcome.max() and not (trial.summaries and trial.summaries.squares):
        raise InputError(f"column '{column.name}' is constant ({outcome[0]:g}); check the outcome")
    flat = trial.within_squares <= 1e-24 * np.square(trial.centred).sum()
    if family.has_residual and trial.observations > cells and flat:
        raise InputError(
            f"column '{column.name}' is constant within every cluster-period; give each person's "
            f"own outcome, or one row for each cluster-period with {option('size')}"
        )
    if trial.row_count == cells and not trial.summaries:
        warn(
            f"Every cluster-period has one row, so the {counted(cells, 'row')} are fitted as one "
            f"person each. Are they summaries? For events out of a total give {option('trials')}, "
            f"for counts over a time at risk {option('person_time')}, and for means "
            f"{option('size')}.",
            DataWarning,
        )


def note_outcome_codes(column: DataColumn, roles: Roles, family: Family) -> None:
    """Warn of outcomes that may be codes for missing ones."""
    if family.is_categorical:
        note_unknown_labels(column, "a category")
    if roles.event and not roles.status:
        note_unknown_labels(column.select(~holds(column, roles.event)), "no event")
    else:
        note_numeric_codes(column, family.is_categorical)
