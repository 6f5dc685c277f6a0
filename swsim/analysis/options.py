"""Every option of `analyze`, declared once, for both the command and the Python function.

This module loads no numerical library, so that `--help` is instant.
"""

import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import MISSING, dataclass, field, fields
from os import PathLike
from typing import Any, NamedTuple

from swsim.errors import InputError, suggest
from swsim.messages import option

Names = str | Sequence[str]  # one, or several; on the command line, a repeatable option
DATE_ORDERS = ("dmy", "mdy", "ymd")
DECIMAL_MARKS = (".", ",")

_COLUMNS = "Columns"
_SCHEDULE = "Who was treated"
_ROWS = "What a row stands for"
_MODELS = "Models"
_INFERENCE = "Estimands and intervals"
_READING = "Reading the file"


class Flag(NamedTuple):
    """How the command line offers an option."""

    panel: str  # of --help
    metavar: str
    help: str
    name: str | None  # if not the field's own


def _option(
    panel: str, metavar: str, text: str, default: Any = None, flag: str | None = None
) -> Any:
    return field(default=default, metadata={"flag": Flag(panel, metavar, text, flag)})


def listed(names: Any) -> list[str]:
    """Return one name, or several, as a list."""
    if isinstance(names, str | int | float):
        return [str(names)]
    return [str(name) for name in names]


@dataclass(frozen=True)
class Roles:
    """Which column is which, and what the treatment columns' values mean."""

    outcome: str = _option(_COLUMNS, "COLUMN", "Numbers, or yes and no.", MISSING)
    cluster: Names = _option(_COLUMNS, "COLUMN", "Any labels. Several are combined.", MISSING)
    period: Names = _option(_COLUMNS, "COLUMN", "Numbers, P1, quarters, months or dates.", MISSING)
    treatments: Names = _option(
        _SCHEDULE, "COLUMN", "One per intervention, or one of arms.", (), "--treatment"
    )
    covariates: Names = _option(_COLUMNS, "COLUMN", "Numeric or categorical.", (), "--covariate")
    person: Names = _option(_COLUMNS, "COLUMN", "Who each row is of; fits a person effect.", ())
    stratum: Names = _option(_COLUMNS, "COLUMN", "Each gets period effects of its own.", ())
    start: Names = _option(_SCHEDULE, "COLUMN", "Each cluster's scheduled first period.", ())
    exposure: Names = _option(_SCHEDULE, "COLUMN", "The exposure time, 0 if untreated.", ())
    treated: Names = _option(_SCHEDULE, "LABEL", "A value that counts as treated.", ())
    transition: Names = _option(_SCHEDULE, "LABEL", "A value whose rows are left out.", ())
    stops: bool = _option(_SCHEDULE, "", "Let an intervention stop, and start again.", False)
    trials: str | None = _option(_ROWS, "COLUMN", "The outcome counts events among this many.")
    person_time: str | None = _option(_ROWS, "COLUMN", "The time at risk of a count.")
    size: str | None = _option(_ROWS, "COLUMN", "The outcome is a mean of this many people.")
    sd: str | None = _option(_ROWS, "COLUMN", "The SD among those people.")
    frequency: str | None = _option(_ROWS, "COLUMN", "The row stands for this many alike.")
    event: Names = _option(_COLUMNS, "LABEL", "The outcome is 1 for this value, and else 0.", ())
    where: Names = _option(_ROWS, "CONDITION", "Keep the rows that meet it, as in age>=18.", ())

    def __post_init__(self) -> None:
        _make_tuples(self)
        if not (self.treatments or self.start or self.exposure):
            raise InputError(
                f"say who was treated, with {option('treatment')}, {option('start')} or "
                f"{option('exposure')}"
            )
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
        if not (self.cluster and self.period):
            raise InputError(f"{option('cluster')} and {option('period')} each need a column")

    @property
    def measured(self) -> list[str]:
        """The columns that are fitted. A row without them still shows the schedule."""
        others = (*self.person, self.trials, self.person_time, self.size, self.sd, self.frequency)
        return [self.outcome, *self.covariates, *filter(None, others)]

    @property
    def names(self) -> list[str]:
        schedule = [*self.cluster, *self.period, *self.treatments, *self.start, *self.exposure]
        names = [self.outcome, *schedule, *self.measured[1:]]
        # A stratum may also be a part of a cluster's name, or a covariate.
        may_repeat = (*self.cluster, *self.covariates)
        return names + [name for name in self.stratum if name not in may_repeat]


@dataclass(frozen=True)
class Options:
    """What to fit, as users write it. None stands for the family's default."""

    family: str = _option(_MODELS, "NAME", "gaussian (default), binomial or poisson.", "gaussian")
    models: Names = _option(
        _MODELS,
        "NAME",
        "A, B, C (the default three), C-cell, spline_3, delayed_2 or calendar.",
        ("A", "B", "C"),
        "--model",
    )
    time: str = _option(
        _MODELS, "NAME", "categorical (default), linear or spline_3.", "categorical"
    )
    random: Names | None = _option(
        _MODELS, "NAME", "cluster, with any of cluster_period, cluster_decay, treatment."
    )
    likelihood: str | None = _option(_MODELS, "reml|ml", "For linear models. Default: reml.")
    interaction: bool = _option(_MODELS, "", "Fit one in Model A.", False)
    gee: str | None = _option(
        _MODELS, "NAME", "GEE in place of a mixed model: independence, exchangeable or nested."
    )
    link: str | None = _option(_MODELS, "NAME", "For GEE: identity, log or logit.")
    fixed_clusters: bool = _option(_MODELS, "", "A fixed effect for each cluster.", False)
    anticipation: int | None = _option(_MODELS, "K", "Fit it, in the K periods before a start.")
    carryover: int | None = _option(_MODELS, "K", "Fit it, in the K periods after a stop.")
    correlated: bool = _option(_MODELS, "", "Correlate the cluster and treatment effects.", False)
    plan: str | PathLike[str] | None = _option(
        _MODELS, "FILE", "Take the analysis from the scenario file that sized the trial."
    )
    engine: str = _option(_MODELS, "fast|statsmodels", "Who fits the models.", "fast")
    estimands: Names = _option(
        _INFERENCE,
        "NAME",
        "average (default), exposure_4, exposure_3_6, calendar, anticipation or carryover.",
        "average",
        "--estimand",
    )
    contrasts: Names = _option(
        _INFERENCE, "1-2|1+2", "One against another, or both against control.", (), "--contrast"
    )
    intervals: Names | None = _option(
        _INFERENCE,
        "NAME",
        "satterthwaite, robust, cr0, cr3, wald or bootstrap.",
        None,
        "--interval",
    )
    alpha: float = _option(_INFERENCE, "NUMBER", "One minus the confidence level.", 0.05)
    bootstrap_samples: int = _option(_INFERENCE, "N", "The number of resamples.", 500)
    permutations: int | None = _option(
        _INFERENCE, "N", "Add a p-value from dealing the schedules again, at most N times."
    )
    seed: int = _option(_INFERENCE, "N", "For the resamples and permutations.", 1)


@dataclass(frozen=True)
class Reading:
    """How to read data that are ambiguous. `swsim.analyze` takes one as `reading`."""

    sheet: str | None = _option(_READING, "NAME", "Of a workbook, or an R workspace's table.")
    encoding: str | None = _option(_READING, "NAME", "Of a text file, such as cp1251.")
    decimal: str | None = _option(_READING, ".|,", "The decimal mark, if ambiguous.")
    date_order: str | None = _option(_READING, "dmy|mdy|ymd", "If dates are ambiguous.")
    period_order: Names = _option(_READING, "A,B,...", "Every period, earliest first.", ())
    control: str | None = _option(_READING, "LABEL", "The label of the untreated.")
    missing: Names = _option(_READING, "[COLUMN=]CODE", "Also means missing, as -99 may.", ())
    categorical: Names = _option(_READING, "COLUMN", "A covariate of numbered categories.", ())

    def __post_init__(self) -> None:
        if isinstance(self.missing, Mapping):
            by_column = self.missing.items()
            codes = [f"{name}={code}" for name, given in by_column for code in listed(given)]
            object.__setattr__(self, "missing", codes)
        _make_tuples(self)
        if self.decimal not in (None, *DECIMAL_MARKS):
            raise InputError(f"{option('decimal', self.decimal)}: give '.' or ','")
        if self.date_order not in (None, *DATE_ORDERS):
            remedy = suggest(str(self.date_order), DATE_ORDERS)
            raise InputError(f"{option('date_order', self.date_order)}: not known; {remedy}")


def _make_tuples(group: Roles | Reading) -> None:
    """Turn each option that takes names into a tuple.

    Users may give one name where several are allowed. The rest of the code sees tuples.
    """
    for declared in fields(group):
        if declared.type == Names:
            names = listed(getattr(group, declared.name))
            object.__setattr__(group, declared.name, tuple(names))


class Declared(NamedTuple):
    """One option. Its `default` is `MISSING` if it is required."""

    name: str
    type: Any
    default: Any
    flag: Flag


def declared_in(*groups: type[Roles | Options | Reading]) -> Iterator[Declared]:
    for group in groups:
        for each in fields(group):
            yield Declared(each.name, each.type, each.default, each.metadata["flag"])


def spell_out(function: Callable[..., Any], options: Iterable[Declared]) -> None:
    """Give a function that takes **options a signature that names each, after its first one."""
    signature = inspect.signature(function)
    first, *last, _ = signature.parameters.values()
    named = [
        inspect.Parameter(
            each.name,
            inspect.Parameter.KEYWORD_ONLY,
            default=inspect.Parameter.empty if each.default is MISSING else each.default,
            annotation=each.type,
        )
        for each in options
    ]
    vars(function)["__signature__"] = signature.replace(parameters=[first, *named, *last])


def documented(*groups: type[Roles | Options | Reading]) -> str:
    """Return their options as entries of a docstring."""
    return "".join(f"    {each.name}\n        {each.flag.help}\n" for each in declared_in(*groups))


Reading.__doc__ = f"{Reading.__doc__}\n\n    Attributes\n    ----------\n{documented(Reading)}"
