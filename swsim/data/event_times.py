"""Times to an event, and the status that says how each time ended."""

import re

import numpy as np

from swsim.arrays import Bools, Floats
from swsim.data.options import Roles
from swsim.data.reading.columns import DataColumn
from swsim.data.reading.numbers import read_numbers
from swsim.data.reading.values import holds
from swsim.errors import DataWarning, InputError, listing
from swsim.files.text import fold, tidy
from swsim.messages import option, warn

_ROUNDING = float(np.sqrt(np.finfo(float).eps))  # as in survival::aeqSurv
_FLAGS_CENSORING = re.compile(r"cnsr|(?<!un)(?<!not )censored")
_CENSORING = re.compile(
    r"^(0([.,]0+)?|no?|f|false|none)$|^(no|not|non)\b|cens|lost|ltfu|withdr|still|ongoing|follow"
    r"|free|admin|^alive$|^in (hospital|care|icu)"
)
_OTHER_EVENT = re.compile(r"die[ds]|dead|death|deceased|expired|discharg|transfer|transplant")


def with_near_ties_joined(times: Floats) -> Floats:
    """Return the times, with those that differ only by rounding error made equal, as coxph does."""
    distinct, index = np.unique(times, return_inverse=True)
    gaps = np.diff(distinct)
    is_tied = gaps <= _ROUNDING * max(1.0, np.abs(distinct).mean())
    starts_a_group = np.append(True, ~is_tied)
    return np.asarray(distinct[starts_a_group][np.cumsum(starts_a_group) - 1][index])


def read_endings(column: DataColumn, roles: Roles) -> tuple[Floats, Bools | None]:
    """Return `Trial.status` and `Trial.competing`."""
    if not roles.competing:
        return _read_status(column, roles), None
    competing = holds(column, roles.competing)
    is_event = holds(column, roles.event) if roles.event else np.zeros_like(competing)
    if (is_both := competing & is_event).any():
        remedy = f"give it as only one of {option('event')} and {option('competing')}"
        raise column.error_at(is_both, f"is both the event and its competitor; {remedy}")
    if competing.all():
        raise InputError(f"column '{column.name}' has only competing events; check the labels")
    status = np.zeros(len(competing))
    status[~competing] = _read_status(column.select(~competing), roles)
    return status, competing


def _read_status(column: DataColumn, roles: Roles) -> Floats:
    """Return 1 for each row whose time ends in the event, and 0 for any other."""
    if roles.event:
        is_event = holds(column, roles.event)
        _note_competing_events(column.select(~is_event))
        return is_event.astype(float)
    remedy = (
        f"write 1 for the event and 0 for censoring, or name the event with {option('event')} and "
        f"any competing event with {option('competing')}"
    )
    status = read_numbers(column, None, remedy)
    if (is_neither := (status != 0) & (status != 1)).any():
        raise column.error_at(is_neither, f"is neither an event nor a censoring; {remedy}")
    _check_direction(column, status)
    if not status.any():
        raise InputError(f"column '{column.name}' has no event; {remedy}")
    return status


def _check_direction(column: DataColumn, status: Floats) -> None:
    """Refuse a column in which 1 seems to mean censored, as it does in CDISC's CNSR."""
    ones, zeros = ([tidy(text) for text in column.select(status == k).texts] for k in (1, 0))
    choice = (
        f"If its rows with {(zeros or ['0'])[0]} have the event, give "
        f"{option('event', (zeros or ['0'])[0])}; if those with {(ones or ['1'])[0]} do, give "
        f"{option('event', (ones or ['1'])[0])}."
    )
    if any(_FLAGS_CENSORING.search(fold(text)) for text in (column.name, *ones)):
        raise InputError(f"column '{column.name}' seems to mark censoring, not the event. {choice}")
    if "cens" in fold(column.name):
        warn(f"Column '{column.name}' may mark censoring, not the event. {choice}", DataWarning)


def _note_competing_events(censored: DataColumn) -> None:
    """Warn if the rows that are treated as censored may have ended in another event."""
    labels = dict(zip(censored.folded, map(tidy, censored.texts), strict=True))
    suspects = [label for key, label in labels.items() if not _CENSORING.search(key)]
    if len(labels) == 1 and not any(map(_OTHER_EVENT.search, labels)):
        return  # the only other value must stand for censoring
    if suspects:
        warn(
            f"Column '{censored.name}': {listing(sorted(suspects))} is treated as censoring. If "
            "it is a competing event, which prevents the event as death prevents discharge, the "
            "Kaplan-Meier curves overstate how many have the event, and the hazard ratio is "
            f"cause-specific; then give {option('competing', min(suspects))}.",
            DataWarning,
        )
