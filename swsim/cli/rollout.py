"""The command that searches for the best roll-out."""

from pathlib import Path
from typing import Annotated

from swsim.arguments import gathered
from swsim.cli.console import show
from swsim.cli.options import OUTPUT, SCENARIO, Format, Plot, Save, ScenarioFile, Set, Style, flag

Whole = int | None
Amount = float | None
_STARTS = "Limits on the starts"
_BUDGET = "Budget"


def optimize(
    file: ScenarioFile,
    out: Annotated[Path | None, flag(OUTPUT, "FILE", "Write the best as a scenario file.")] = None,
    scenario: Annotated[
        Whole, flag(SCENARIO, "S", "Which of the file's scenarios. Default: 1.")
    ] = None,
    max_per_period: Annotated[
        Whole, flag(_STARTS, "N", "The most clusters that start at once.")
    ] = None,
    earliest: Annotated[
        Whole, flag(_STARTS, "PERIOD", "The first possible start. Default: 2.")
    ] = None,
    latest: Annotated[
        Whole, flag(_STARTS, "PERIOD", "The last possible start. Default: the last.")
    ] = None,
    transition: Annotated[
        Whole, flag(_STARTS, "N", "Unobserved periods before each start.")
    ] = None,
    order: Annotated[
        str | None, flag(_STARTS, "1,2", "The order of a cluster's interventions.")
    ] = None,
    gap: Annotated[
        Whole, flag(_STARTS, "N", "The fewest periods between a cluster's starts.")
    ] = None,
    budget: Annotated[Amount, flag(_BUDGET, "COST", "Also choose the clusters and n.")] = None,
    cluster_cost: Annotated[Amount, flag(_BUDGET, "COST", "The cost of each cluster.")] = None,
    person_cost: Annotated[Amount, flag(_BUDGET, "COST", "The cost of each person.")] = None,
    set_: Set = None,
    style: Style = Format.TABLE,
    save: Save = None,
    plot: Plot = None,
) -> None:
    """Find the start times that give the file's first model its smallest worst SE.

    Example: swsim optimize plan.yaml --max-per-period 6 --out best.yaml
    """
    given = dict(locals())

    from swsim.cli.assignments import parse_assignments
    from swsim.planning.rollout.feasibility import Limits
    from swsim.planning.rollout.search import optimized
    from swsim.report.planning.rollout import rollout_figure, rollout_tables

    comparison = optimized(file, parse_assignments(set_), scenario, gathered(Limits, given), out)
    show(style, comparison.frame, lambda: rollout_tables(comparison), save)
    if plot:
        from swsim.report import figures

        figures.save(lambda: rollout_figure(comparison), plot)
