"""The functions that plan a trial."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path

import pandas as pd

from swsim.api.study import Overrides
from swsim.arguments import gathered, report_path
from swsim.messages import collected_warnings
from swsim.options import Names, listed
from swsim.planning.bias import biases_of, unfit_for_bias, weights_frame
from swsim.planning.grids import Execution
from swsim.planning.rollout.feasibility import Limits
from swsim.planning.rollout.search import optimized
from swsim.planning.sizing import Question, sizing_of
from swsim.planning.testing import Testing
from swsim.scenario.loading import Source, load


def bias(
    scenario: Source, *, weights: bool = False, overrides: Overrides = None, jobs: int | None = None
) -> pd.DataFrame:
    """Return the bias of the scenario's models by cause or, with `weights`, the weights behind it.

    Examples
    --------
    >>> swsim.bias("concurrent_T5.yaml")[["pattern", "truth", "expected", "bias"]]
    """
    scenarios = load(scenario, overrides, unfit_for_bias, skip_defaults=True)
    return weights_frame(scenarios) if weights else biases_of(scenarios, Execution.of(jobs))[0]


def power(
    scenario: Source,
    *,
    solve: str | None = None,
    target: float = 0.8,
    ideal: bool = False,
    confirm: bool = False,
    simulated: str | PathLike[str] | None = None,
    reference: str = "normal",
    df: float | None = None,
    bonferroni: bool = False,
    contrasts: Names = (),
    targets: Names | int = (),
    sensitivity: bool = False,
    overrides: Overrides = None,
    report: str | PathLike[str] | None = None,
    jobs: int | None = None,
) -> pd.DataFrame:
    """Two-sided power: `power_analysed` for the scenario's analysis, and `power` with known
    variances.

    Parameters
    ----------
    solve, target
        "n", "clusters", "periods" or "effect": give the power at the smallest that reaches
        `target`.
    ideal
        Solve for the power with known variances, even if the scenario names an interval.
    confirm, simulated
        Add the simulated power as `rejection`: simulated now, or from the run in this folder.
    reference, df
        For the power with known variances: "normal" or "t", and the t's degrees of freedom
        (clusters - interventions - 1).
    bonferroni
        Divide alpha by the number of interventions.
    contrasts
        Differences between interventions to test too, such as "1-2".
    targets
        The only interventions or contrasts that `solve` must serve, such as 1 or "1-2".
    sensitivity
        Add rows in which one `assumption` at a time has another `value`.
    report
        Where to write an HTML page, which starts with the answer and a paragraph for the protocol.
    jobs
        The most processes for a grid or a simulation. By default one per core.

    Examples
    --------
    >>> swsim.power("concurrent_T5.yaml", solve="clusters", overrides={"models": "B"})
    """
    testing = Testing.of(reference, df, bonferroni, listed(contrasts), listed(targets))
    run = None if simulated is None else Path(simulated)
    question = Question(testing, solve, target, ideal, confirm, run, sensitivity)
    page = report_path(report)
    with collected_warnings() as warnings:
        sizing = sizing_of(scenario, overrides, question, Execution.of(jobs))
    if page:
        from swsim.report.planning.page import write_planning_page  # it loads Matplotlib

        write_planning_page(page, sizing, warnings)
    return sizing.table


def optimize(
    scenario: Source,
    out: str | PathLike[str] | None = None,
    *,
    number: int | None = None,
    max_per_period: int | None = None,
    earliest: int = Limits.earliest,
    latest: int | None = None,
    transition: int | None = None,
    order: str | Sequence[int] | None = None,
    gap: int = Limits.gap,
    budget: float | None = None,
    cluster_cost: float | None = None,
    person_cost: float | None = None,
    overrides: Overrides = None,
) -> pd.DataFrame:
    """Return the scenario's roll-out beside the one that gives its first model the smallest
    worst SE.

    Parameters
    ----------
    out
        Where to write the best as a scenario file.
    number
        Which scenario of a grid. By default the first.
    max_per_period, earliest, latest
        The most clusters that can start in one period, and the periods in which they can.
    transition
        Unobserved periods before each start. By default, as in the scenario.
    order, gap
        The order of a cluster's interventions, as in [1, 2], and the fewest periods between them.
    budget, cluster_cost, person_cost
        With all three, the number of clusters and n are chosen too.

    Examples
    --------
    >>> swsim.optimize("plan.yaml", "best.yaml", max_per_period=6).query("icc_factor == 1")
    """
    limits = gathered(Limits, locals())
    return optimized(scenario, overrides, number, limits, None if out is None else Path(out)).frame
