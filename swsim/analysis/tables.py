"""`Analysis`, the public face of a real trial's results."""

from typing import Any

import pandas as pd

from swsim.analysis.fitted import Fitted
from swsim.analysis.options import TABLES
from swsim.analysis.request import Request
from swsim.analysis.results import Results
from swsim.analysis.sap.results import SapResults
from swsim.errors import InputError, NotEstimableError, SwsimError, counted, suggest
from swsim.messages import option


class _Table:
    """An attribute of `Analysis` that gives the table of its own name."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, analysis: "Analysis | None", owner: Any = None) -> pd.DataFrame:
        if analysis is None:
            return self  # type: ignore[return-value]
        return analysis._results.table(self._name)


class Analysis:
    """All the tables of an analysis, as DataFrames. A table that does not apply is empty.

    Under an analysis plan, each has the rows of all the analyses, told apart by the columns
    `outcome` and `analysis`.

    Attributes
    ----------
    estimates
        Each estimand of each intervention, and any contrasts.
    variances
        Variance components and the intracluster correlation (ICC).
    curves
        Each fitted or predicted effect at each time of its model's time scale (`clock`): at each
        `exposure` time, or in each `period`.
    exposure
        The curves over exposure time, less Model C's prediction where Model B gives its curve.
    tests
        Whether each effect is constant over time, and the same in every subgroup.
    risks
        Population risks or rates under control and each intervention, with their difference and
        ratio.
    flow, characteristics, outcomes, correlations
        What CONSORT asks for: clusters and people by sequence and period; covariates and outcomes
        by condition, with absolute and relative effects; and the correlations with intervals.
    clusters
        Under an analysis plan, the characteristics of the clusters.
    shares
        For an ordinal outcome, each category's share under control and each intervention.
    survival
        For a time to an event, the Kaplan-Meier curve of each condition, and with a competing event
        the cumulative incidence of both.
    covariates, periods
        The coefficients of the covariates, and each period's difference from the first.
    comparison
        Each mixed model's log-likelihood, AIC and BIC.
    influence
        Each estimate without each cluster.
    tipping
        Each effect over a range of shifts of the imputed outcomes, and its tipping point.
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
    periods = _Table()
    comparison = _Table()
    influence = _Table()
    flow = _Table()
    characteristics = _Table()
    clusters = _Table()
    outcomes = _Table()
    correlations = _Table()
    tipping = _Table()
    data = _Table()

    def __init__(self, results: Results | SapResults) -> None:
        self._results = results


def results_of(analysis: Analysis) -> Results | SapResults:
    return analysis._results


def fits_of(analysis: Analysis) -> list[Fitted]:
    return analysis._results.fits


def table_named(analysis: Analysis, name: str) -> pd.DataFrame:
    """Return the table of that name. Raises InputError if it would be empty."""
    results = results_of(analysis)
    frame = results.table(checked_table(name))
    if frame.empty:
        check_success(analysis)
        if isinstance(results, Results) and results.faults and name == "estimates":
            remedy = f"{option('table', 'exposure')} gives the part of the curve that is estimable."
            raise NotEstimableError("\n".join([*results.faults, remedy]))
        raise InputError(f"{option('table', name)} needs {TABLES[name]}")
    return frame


def checked_table(name: str) -> str:
    if name not in TABLES:
        raise InputError(f"{option('table', name)}: not known; {suggest(name, TABLES)}")
    return name


def table_applies(name: str, request: Request) -> bool:
    """Whether a table can have rows, as far as the models alone tell."""
    models = request.models.values()
    has_curve = any(model.effect.varies or model.effect.random for model in models)
    roles = request.roles
    applies = {
        "exposure": has_curve,
        "curves": has_curve,
        "tests": any(model.effect.varies or model.subgroup for model in models),
        "risks": not request.family.is_censored,
        "covariates": any(model.covariates for model in models),
        "characteristics": bool(roles.covariates or roles.subgroup or request.is_prespecified),
        "clusters": request.is_prespecified,
        "correlations": any(model.is_mixed or model.gee for model in models),
        "comparison": any(model.is_mixed for model in models),
        "periods": bool(roles.period) and not request.family.is_censored,
        "shares": request.family.is_categorical,
        "survival": request.family.is_censored,
        "tipping": any(model.impute for model in models) and not request.family.is_censored,
    }
    return applies.get(name, True)


def check_success(analysis: Analysis) -> None:
    """Raise SwsimError if every fit failed, or any analysis of a plan. Warnings have said why."""
    results = results_of(analysis)
    if isinstance(results, Results):
        if results.has_failed:
            raise SwsimError(
                "no fit succeeded; the warnings above give the reasons and the remedies"
            )
    elif failed := [part for part in results.parts if part.failure]:
        lines = [f"{part.entry.title}: {part.failure}" for part in failed]
        count = counted(len(failed), "analysis", "analyses")
        raise SwsimError("\n".join([f"{count} of {len(results.parts)} failed", *lines]))
