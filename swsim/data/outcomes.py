"""A real trial's outcomes: one person's each, or events or means that summarise several."""

from typing import NamedTuple

import numpy as np

from swsim.arrays import Bools, Floats
from swsim.data.options import Roles
from swsim.data.reading.columns import Columns, DataColumn
from swsim.data.reading.numbers import read_counts, read_numbers
from swsim.data.reading.values import holds
from swsim.design.trial import Trial
from swsim.errors import DataWarning, InputError, counted, listing
from swsim.files.text import tidy
from swsim.messages import option, warn
from swsim.outcomes.binomial import BINOMIAL
from swsim.outcomes.family import Family
from swsim.outcomes.gaussian import GAUSSIAN
from swsim.outcomes.poisson import POISSON

_SUITED = {"trials": (BINOMIAL, GAUSSIAN), "person_time": (POISSON,), "size": (GAUSSIAN,)}


class Outcomes(NamedTuple):
    """One of each per row."""

    means: Floats  # per unit of weight
    people: Floats
    weights: Floats | None = None  # None where each row is one person, and one unit of time
    squares: Floats | None = None  # within each row, if known
    copies: Floats | None = None  # how many identical rows each stands for, unless that is one

    def times(self, copies: Floats, family: Family) -> "Outcomes":
        """Return them with each row standing for so many identical ones."""
        weights = copies if self.weights is None else copies * self.weights
        squares = None if self.squares is None else copies * self.squares
        if self.weights is None and family != POISSON:  # identical people do not vary
            squares = np.zeros(len(copies))
        return Outcomes(self.means, copies * self.people, weights, squares, copies)

    @property
    def informative(self) -> Bools:
        return (self.people if self.weights is None else self.weights) > 0


def check_family(roles: Roles, family: Family) -> None:
    for name, families in _SUITED.items():
        if getattr(roles, name) and family not in families:
            suited = " or ".join(each.name for each in families)
            raise InputError(
                f"{option(name)} does not go with the {family.name} family; "
                f"give {option('family', suited)}"
            )


def read_outcomes(
    columns: Columns, stated_sd: Bools | None, roles: Roles, family: Family, mark: str | None
) -> Outcomes:
    column = columns[roles.outcome]
    ones = np.ones(len(column.rows))
    if roles.event and not roles.person_time:
        return Outcomes(_labelled_events(column, roles), ones)
    if roles.size:
        size = read_counts(columns[roles.size], mark, "a number of people")
        squares = None
        if roles.sd and stated_sd is not None:
            squares = np.maximum(size - 1, 0) * _sds(columns[roles.sd], stated_sd, size, mark) ** 2
        return Outcomes(read_numbers(column, mark), size, size, squares)
    if family.has_residual and not roles.trials:
        return Outcomes(read_numbers(column, mark, _if_a_label()), ones)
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
    if family == BINOMIAL and (events > 1).any():
        remedy = (
            f"if it counts events among several people, name their number with {option('trials')}"
        )
        raise column.error_at(events > 1, f"is neither 0 nor 1; {remedy}")
    return Outcomes(events, ones)


def _labelled_events(column: DataColumn, roles: Roles) -> Floats:
    return holds(column, roles.event).astype(float)


def _if_a_label() -> str:
    return (
        f"correct it, declare it missing with {option('missing')}, or name the event with "
        f"{option('event')}"
    )


def event_in_words(column: DataColumn, outcome: Floats) -> str:
    """Return which of a 0/1 outcome's values count as the event, in the file's own labels."""

    def values(rows: Bools) -> str:
        return listing(sorted({tidy(text) for text in column.select(rows).texts}))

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
    for code in (-9999, -999, -99, 999, 9999):
        rest = outcome[outcome != code]
        if 0 < len(rest) < len(outcome) and np.abs(rest - code).min() > np.ptp(rest) > 0:
            warn(
                f"Column '{column.name}' holds {code}, far from every other outcome (row "
                f"{listing(column.rows[outcome == code], 3)}). If it means missing, give "
                f"{option('missing', code)}.",
                DataWarning,
            )
