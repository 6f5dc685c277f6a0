"""What a user says of their data: which column is which, and how to read what is ambiguous."""

from collections.abc import Sequence
from dataclasses import dataclass

from swsim.analysis.numbers import check_mark
from swsim.analysis.times import DATE_ORDERS
from swsim.errors import InputError, suggest


@dataclass(frozen=True)
class Roles:
    """Which column is which, and what the treatment columns' values mean."""

    outcome: str
    cluster: str
    period: str
    treatments: Sequence[str] = ()
    covariates: Sequence[str] = ()
    person: str | None = None
    start: Sequence[str] = ()
    exposure: Sequence[str] = ()
    treated: Sequence[str] = ()
    transition: Sequence[str] = ()
    trials: str | None = None
    person_time: str | None = None
    size: str | None = None
    sd: str | None = None

    def __post_init__(self) -> None:
        if not (self.treatments or self.start or self.exposure):
            raise InputError("say who was treated, with --treatment, --start or --exposure")
        if self.start and self.exposure:
            raise InputError("--start and --exposure each give the exposure times; keep one")
        if (self.treated or self.transition) and not self.treatments:
            raise InputError("--treated and --transition name values of --treatment; give it too")
        if sum(map(bool, (self.trials, self.person_time, self.size))) > 1:
            raise InputError("--trials, --person-time and --size each say what a row is; keep one")
        if self.sd and not self.size:
            raise InputError("--sd is the SD among a row's people; give their number with --size")

    @property
    def measured(self) -> list[str]:
        """The columns that are fitted. A row without them still shows the schedule."""
        others = (self.person, self.trials, self.person_time, self.size, self.sd)
        return [self.outcome, *self.covariates, *filter(None, others)]

    @property
    def names(self) -> list[str]:
        schedule = [self.cluster, self.period, *self.treatments, *self.start, *self.exposure]
        return [self.outcome, *schedule, *self.measured[1:]]


@dataclass(frozen=True)
class Reading:
    """How to read data that are ambiguous. `swsim.analyze` takes one as `reading`.

    Attributes
    ----------
    sheet, encoding
        The sheet of a workbook, or the data frame of an R workspace; the encoding of the text.
    decimal
        "." or ",".
    date_order
        "dmy", "mdy" or "ymd".
    period_order
        Every period's label, earliest first.
    control
        The label of the untreated.
    missing
        Further spellings of a missing value, such as "-99".
    categorical
        Covariates to treat as categories although they hold numbers.
    """

    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    period_order: Sequence[str] = ()
    control: str | None = None
    missing: Sequence[str] = ()
    categorical: Sequence[str] = ()

    def __post_init__(self) -> None:
        for name in ("period_order", "missing", "categorical"):
            if isinstance(alone := getattr(self, name), str | int | float):
                object.__setattr__(self, name, [alone])
        check_mark(self.decimal)
        if self.date_order not in (None, *DATE_ORDERS):
            remedy = suggest(str(self.date_order), DATE_ORDERS)
            raise InputError(f"--date-order {self.date_order}: not known; {remedy}")
