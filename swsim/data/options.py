"""The options that say which column is which, and how to read a file."""

import datetime
from collections.abc import Mapping
from dataclasses import MISSING, dataclass

from swsim.errors import InputError, suggest
from swsim.files.text import fold
from swsim.messages import option
from swsim.options import (
    Declared,
    Names,
    declared_in,
    declared_option,
    documented,
    listed,
    make_tuples,
)

DATE_ORDERS = ("dmy", "mdy", "ymd")
DECIMAL_MARKS = (".", ",")

_MOST_SPLINE_TERMS = 20
_COLUMNS = "Columns"
_SCHEDULE = "Who was treated"
_ROWS = "What a row stands for"
_READING = "Reading the file"
MISSING_VALUES = "Missing values"


@dataclass(frozen=True)
class Roles:
    """Which column is which, and what the treatment columns' values mean."""

    outcome: str = declared_option(_COLUMNS, "COLUMN", "Numbers, or yes and no.", MISSING)
    cluster: Names = declared_option(
        _COLUMNS, "COLUMN", "Any labels. Several are combined.", MISSING
    )
    period: Names = declared_option(
        _COLUMNS, "COLUMN", "Numbers, P1, quarters, months or dates. Leave out if only one.", ()
    )
    treatments: Names = declared_option(
        _SCHEDULE, "COLUMN", "One per intervention, or one of arms.", (), "--treatment"
    )
    covariates: Names = declared_option(
        _COLUMNS, "COLUMN", "Numeric or categorical.", (), "--covariate"
    )
    person: Names = declared_option(
        _COLUMNS, "COLUMN", "Who each row is of; fits a person effect.", ()
    )
    stratum: Names = declared_option(_COLUMNS, "COLUMN", "Each gets period effects of its own.", ())
    start: Names = declared_option(
        _SCHEDULE, "COLUMN", "Each cluster's scheduled first period.", ()
    )
    exposure: Names = declared_option(_SCHEDULE, "COLUMN", "The exposure time, 0 if untreated.", ())
    treated: Names = declared_option(_SCHEDULE, "LABEL", "A value that counts as treated.", ())
    transition: Names = declared_option(_SCHEDULE, "LABEL", "A value whose rows are left out.", ())
    stops: bool = declared_option(
        _SCHEDULE, "", "Let an intervention stop, and start again.", False
    )
    trials: str | None = declared_option(
        _ROWS, "COLUMN", "The outcome counts events among this many."
    )
    person_time: str | None = declared_option(_ROWS, "COLUMN", "The time at risk of a count.")
    size: str | None = declared_option(
        _ROWS, "COLUMN", "The outcome is a mean of this many people."
    )
    sd: str | None = declared_option(_ROWS, "COLUMN", "The SD among those people.")
    frequency: str | None = declared_option(_ROWS, "COLUMN", "The row stands for this many alike.")
    event: Names = declared_option(
        _COLUMNS, "LABEL", "The outcome is 1 for this value, and else 0.", ()
    )
    where: Names = declared_option(
        _ROWS, "CONDITION", "Keep the rows that meet it, as in age>=18.", ()
    )

    subcluster: Names = declared_option(_COLUMNS, "COLUMN", "Wards within the clusters.", ())
    subgroup: str | None = declared_option(_COLUMNS, "COLUMN", "Each level gets its own effects.")

    status: str | None = declared_option(
        _COLUMNS, "COLUMN", "For survival: 1 for the event, 0 if censored."
    )

    derived: Names = declared_option(
        _COLUMNS, "NAME=EXPRESSION", 'A new column, as in "older=age >= 75".', (), "--derive"
    )
    splines: Names = declared_option(
        _COLUMNS, "COLUMN=DF", "Fit a covariate as a natural spline, as in age=3.", (), "--spline"
    )

    competing: Names = declared_option(
        _COLUMNS, "LABEL", "A status that prevents the event, as death prevents discharge.", ()
    )

    received: Names = declared_option(
        _SCHEDULE,
        "COLUMN",
        "Who actually received each intervention: gives the complier effect.",
        (),
    )

    auxiliary: Names = declared_option(
        MISSING_VALUES, "COLUMN", "Used to impute, but not adjusted for.", ()
    )
    imputed: str | None = declared_option(
        MISSING_VALUES, "COLUMN", "Numbers the file's completed copies, as mice writes them."
    )
    missing_indicator: bool = declared_option(
        MISSING_VALUES, "", "Keep rows that lack a covariate, with an indicator of that.", False
    )

    def __post_init__(self) -> None:
        for name in ("derived", "splines"):
            if isinstance(given := getattr(self, name), Mapping):
                object.__setattr__(self, name, [f"{key}={text}" for key, text in given.items()])
        make_tuples(self)
        if self.start and self.exposure:
            raise InputError(
                f"{option('start')} and {option('exposure')} each give the exposure times; keep one"
            )
        if (self.treated or self.transition) and not self.treatments:
            raise InputError(
                f"{option('treated')} and {option('transition')} name values of "
                f"{option('treatment')}; give it too"
            )
        if len([name for name in (self.trials, self.person_time, self.size) if name]) > 1:
            raise InputError(
                f"{option('trials')}, {option('person_time')} and {option('size')} each say what a "
                "row is; keep one"
            )
        if self.stops and self.start:
            raise InputError(
                f"{option('stops')}: with {option('start')} no intervention stops; keep one of them"
            )
        if self.sd and not self.size:
            raise InputError(
                f"{option('sd')} is the SD among a row's people; give their number with "
                f"{option('size')}"
            )
        if self.event and (self.trials or self.size):
            raise InputError(
                f"{option('event')} is for one person's outcome; leave out {option('trials')} and "
                f"{option('size')}"
            )
        if both := [label for label in self.competing if fold(label) in map(fold, self.event)]:
            raise InputError(
                f"'{both[0]}' is given as both {option('event')} and {option('competing')}; an "
                "event cannot compete with itself, so keep one"
            )
        if not self.cluster:
            raise InputError(f"{option('cluster')} needs a column")
        if self.start and not self.period:
            raise InputError(f"{option('start')} names periods; give {option('period')} too")
        for name in self.spline_sizes:
            if name not in map(fold, self.covariates):
                raise InputError(
                    f"{option('splines', name)}: a spline is of a covariate; give "
                    f"{option('covariate', name)} too"
                )

    @property
    def spline_sizes(self) -> dict[str, int]:
        """The degrees of freedom of each spline, by its covariate's folded name."""
        return dict(map(spline_size, self.splines))

    @property
    def of_events(self) -> str:
        """The column whose values `event` names."""
        return self.status or self.outcome

    @property
    def predictors(self) -> list[str]:
        """The covariates, and then the auxiliary columns that have no other role."""
        taken = {fold(name) for name in (*self.covariates, *self.received, self.subgroup or "")}
        return [*self.covariates, *(name for name in self.auxiliary if fold(name) not in taken)]

    def may_be_missing(self, imputes: bool) -> list[str]:
        """Return the columns whose missing values cost no row."""
        if not (imputes or self.missing_indicator):
            return []
        names = [name for name in self.predictors if name not in (self.subgroup, *self.stratum)]
        return [self.outcome, *names] if imputes and not self.status else names

    @property
    def measured(self) -> list[str]:
        """The columns that are fitted. A row without them still shows the schedule."""
        others = (
            *self.person,
            self.trials,
            self.person_time,
            self.size,
            self.sd,
            self.frequency,
            self.status,
            *self.received,
        )
        names = [self.outcome, *self.predictors, *filter(None, others)]
        # A ward may also be a part of a person's name, and a subgroup may be a covariate.
        groups = filter(None, [*self.subcluster, self.subgroup])
        return names + [name for name in groups if name not in (*self.person, *self.covariates)]

    @property
    def names(self) -> list[str]:
        schedule = [*self.cluster, *self.period, *self.treatments, *self.start, *self.exposure]
        names = [self.outcome, *schedule, *self.measured[1:]]
        # A stratum may also be a part of a cluster's name, or a covariate.
        may_repeat = (*self.cluster, *self.covariates, self.subgroup)
        return names + [name for name in self.stratum if name not in may_repeat]


def spline_size(text: str) -> tuple[str, int]:
    """Return the folded name and the degrees of freedom in a text such as age=3."""
    name, _, size = text.rpartition("=")
    if not (name.strip() and size.strip().isdecimal() and 1 <= int(size) <= _MOST_SPLINE_TERMS):
        raise InputError(
            f"{option('splines', text)}: give a covariate and its degrees of freedom, from 1 to "
            f"{_MOST_SPLINE_TERMS}, as in age=3"
        )
    return fold(name), int(size)


@dataclass(frozen=True)
class Reading:
    """How to read data that are ambiguous. `swsim.analyze` takes one as `reading`."""

    sheet: str | None = declared_option(
        _READING, "NAME", "Of a workbook, or an R workspace's table."
    )
    encoding: str | None = declared_option(_READING, "NAME", "Of a text file, such as cp1251.")
    decimal: str | None = declared_option(_READING, ".|,", "The decimal mark, if ambiguous.")
    date_order: str | None = declared_option(_READING, "dmy|mdy|ymd", "If dates are ambiguous.")
    period_order: Names = declared_option(_READING, "A,B,...", "Every period, earliest first.", ())
    control: str | None = declared_option(_READING, "LABEL", "The label of the untreated.")
    missing: Names = declared_option(
        _READING, "[COLUMN=]CODE", "Also means missing, as -99 may.", ()
    )
    categorical: Names = declared_option(
        _READING, "COLUMN", "A covariate of numbered categories.", ()
    )

    outcome_order: Names = declared_option(
        _READING, "A,B,...", "Every category of an ordinal outcome, lowest first.", ()
    )

    period_length: str | int | None = declared_option(
        _READING, "LENGTH", "Gathers dates into periods: week, month, quarter, year, or days."
    )
    period_origin: str | datetime.date | None = declared_option(
        _READING, "DATE", "The first day of the first period."
    )

    def __post_init__(self) -> None:
        if isinstance(self.missing, Mapping):
            by_column = self.missing.items()
            codes = [f"{name}={code}" for name, given in by_column for code in listed(given)]
            object.__setattr__(self, "missing", codes)
        make_tuples(self)
        if self.period_origin is not None and self.period_length is None:
            raise InputError(
                f"{option('period_origin')} is for dates that are gathered; give "
                f"{option('period_length')} too"
            )
        if self.period_length is not None and self.period_order:
            raise InputError(
                f"{option('period_length')} and {option('period_order')} each make the periods; "
                "keep one"
            )
        if self.decimal not in (None, *DECIMAL_MARKS):
            raise InputError(f"{option('decimal', self.decimal)}: give '.' or ','")
        if self.date_order not in (None, *DATE_ORDERS):
            remedy = suggest(str(self.date_order), DATE_ORDERS)
            raise InputError(f"{option('date_order', self.date_order)}: not known; {remedy}")


def of_baseline_data() -> list[Declared]:
    """Return the roles that baseline data can have."""
    return [
        each
        for each in declared_in(Roles)
        if each.name not in ("stratum", "subgroup", "received", "competing")
        and each.flag.panel != MISSING_VALUES
    ]


Reading.__doc__ = f"{Reading.__doc__}\n\n    Attributes\n    ----------\n{documented(Reading)}"
