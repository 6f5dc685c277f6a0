"""`Analysis`, the public face of a real trial's results."""

from typing import Any

import pandas as pd

from swsim.analysis.fitting import Fitted
from swsim.analysis.options import TABLES
from swsim.analysis.request import Request
from swsim.analysis.results import Results
from swsim.errors import InputError, NotEstimableError, SwsimError, suggest
from swsim.messages import option


class _Table:
    """An attribute of `Analysis` that gives the table of its own name."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, analysis: "Analysis | None", owner: Any = None) -> pd.DataFrame:
        if analysis is None:
            return self  # type: ignore[return-value]
        frame: pd.DataFrame = getattr(analysis._results, self._name)
        return frame


class Analysis:
    """All the tables of one analysis, as DataFrames. A table that does not apply is empty.

    Attributes
    ----------
    estimates
        Each estimand of each intervention, and any contrasts.
    variances
        Variance components and the ICC.
    curves
        Each fitted or predicted effect at each time of its model's `time_scale`: at each `exposure`
        time, or in each `period`.
    exposure
        The curves over exposure time, less Model C's prediction where Model B gives its curve.
    tests
        Whether each effect is constant over its model's time_scale, and the same in every subgroup.
    risks
        Population risks or rates under control and each intervention, with their difference and
        ratio.
    flow, characteristics, outcomes, correlations
        What CONSORT asks for: clusters and people by sequence and period; covariates and outcomes
        by condition, with absolute and relative effects; and the correlations with intervals.
    shares
        For an ordinal outcome, each category's share under control and each intervention.
    survival
        For a time to an event, the Kaplan-Meier curve of each condition.
    covariates
        The covariates' coefficients.
    data
        The rows as they were fitted, for other software. Covariates are z1, z2, ...
    """

    estimates = _Table()
    variances = _Table()
    curves = _Table()
    exposure = _Table()
    tests = _Table()
    risks = _Table()
    shares = _Table()
    survival = _Table()
    covariates = _Table()
    flow = _Table()
    characteristics = _Table()
    outcomes = _Table()
    correlations = _Table()
    data = _Table()

    def __init__(self, results: Results) -> None:
        self._results = results


def results_of(analysis: Analysis) -> Results:
    return analysis._results


def fits_of(analysis: Analysis) -> list[Fitted]:
    return analysis._results.fits


def table_named(analysis: Analysis, name: str) -> pd.DataFrame:
    """Return the table of that name. Raises InputError if it would be empty."""
    frame: pd.DataFrame = getattr(analysis, checked_table(name))
    if frame.empty:
        check_some_fit_succeeded(analysis)
        if (faults := results_of(analysis).faults) and name == "estimates":
            remedy = f"{option('table', 'exposure')} gives the part of the curve that is estimable."
            raise NotEstimableError("\n".join([*faults, remedy]))
        raise InputError(f"{option('table', name)} needs {TABLES[name]}")
    return frame


def checked_table(name: str) -> str:
    if name not in TABLES:
        raise InputError(f"{option('table', name)}: not known; {suggest(name, TABLES)}")
    return name


def check_table_applies(name: str, request: Request) -> None:
    """Raise InputError, before any fit, if these models are sure to leave that table empty."""
    models = request.models.values()
    has_curve = any(model.effect.varies or model.effect.random for model in models)
    applies = {
        "exposure": has_curve,
        "curves": has_curve,
        "tests": any(model.effect.varies or model.subgroup for model in models),
        "risks": not request.family.is_censored,
        "covariates": any(model.covariates for model in models),
        "characteristics": bool(request.roles.covariates or request.roles.subgroup),
        "correlations": any(model.is_mixed or model.gee for model in models),
        "shares": request.family.is_categorical,
        "survival": request.family.is_censored,
    }
    if not applies.get(name, True):
        raise InputError(f"{option('table', name)} needs {TABLES[name]}")


def check_some_fit_succeeded(analysis: Analysis) -> None:
    """Raise SwsimError if every fit failed. The warnings have given each reason."""
    if results_of(analysis).has_failed:
        raise SwsimError("no fit succeeded; the warnings above give the reasons and the remedies")
