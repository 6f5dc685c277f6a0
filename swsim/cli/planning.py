"""Commands that plan a trial."""

import re
from collections import defaultdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from swsim.arguments import report_path
from swsim.cli.console import output_for, progress_bar, show
from swsim.cli.options import (
    OUTPUT,
    Format,
    Jobs,
    Plot,
    Report,
    Save,
    ScenarioFile,
    Set,
    Style,
    flag,
)
from swsim.errors import InputError
from swsim.messages import collected_warnings
from swsim.report.saving import save_tables
from swsim.report.table import render

if TYPE_CHECKING:
    from swsim.design.layout import Layout

_SIZE = "Sample size"
_TEST = "The test"
_SIMULATION = "Checking by simulation"
_PATIENCE = 2.0  # seconds of work before its progress is shown


def design(
    file: ScenarioFile,
    curves: Annotated[
        bool, flag(OUTPUT, None, "Plot the effect curves, not the schedule.", "--curves")
    ] = False,
    set_: Set = None,
    style: Style = Format.TABLE,
    save: Save = None,
    plot: Plot = None,
) -> None:
    """Show the schedule, the head counts, and what each model can estimate.

    Example: swsim design plan.yaml --plot design.png
    """
    from swsim.cli.assignments import parse_assignments
    from swsim.planning.description import cells_frame, distinct_designs
    from swsim.report.planning.design_tables import estimability_tables, schedule_table
    from swsim.report.planning.tables import implied_tables
    from swsim.scenario.loading import load

    if curves and not plot:
        raise InputError("--curves chooses what is drawn; add --plot FILE")
    scenarios = load(file, parse_assignments(set_))
    groups = distinct_designs(scenarios)
    if style == Format.CSV:
        show(style, cells_frame([group[0] for group in groups]), list)
    else:
        for group in groups:
            grid = render([schedule_table(group)], style)
            if style == Format.TABLE:
                _print_coloured(grid, group[0].layout)
            else:
                output_for(style).write(grid)
            print("\n" + render([*estimability_tables(group[0]), *implied_tables(group)], style))
    if save:
        tables = []
        for group in groups:
            tables += [schedule_table(group), *estimability_tables(group[0])]
            tables += implied_tables(group)
        save_tables(save, cells_frame([group[0] for group in groups]), lambda: tables)
    if plot:
        from swsim.report import figures
        from swsim.report.planning.design_plots import curves_figure, design_figure

        figures.save(lambda: (curves_figure if curves else design_figure)(scenarios), plot)


def _print_coloured(grid: str, layout: "Layout") -> None:
    from rich.console import Console
    from rich.text import Text

    from swsim.report.schedule_grid import arm_colours

    text = Text(grid)
    colours = arm_colours(layout)
    for cell in re.finditer(r"([\d+]+)\([\d,]+\)", grid):
        arm = tuple(int(number) - 1 for number in cell[1].split("+"))
        if arm in colours:
            text.stylize(f"black on {colours[arm]}", *cell.span())
    Console().print(text, soft_wrap=True, end="")


def bias(
    file: ScenarioFile,
    weights: Annotated[
        bool, flag(OUTPUT, None, "Print the weights on each time scale instead.", "--weights")
    ] = False,
    set_: Set = None,
    style: Style = Format.TABLE,
    save: Save = None,
    plot: Plot = None,
    jobs: Jobs = None,
) -> None:
    """Give the bias of the file's models, and its causes.

    Example: swsim bias plan.yaml --plot bias.png
    """
    from swsim.cli.assignments import parse_assignments
    from swsim.planning.bias import biases_of, unfit_for_bias, weights_frame
    from swsim.planning.grids import Execution
    from swsim.report.planning.tables import bias_tables, weight_tables
    from swsim.scenario.cautions import caution
    from swsim.scenario.loading import load

    scenarios = load(file, parse_assignments(set_), unfit_for_bias, skip_defaults=True)
    matrix = weights_frame(scenarios) if weights or plot else None  # refused before any simulation
    with progress_bar(_PATIENCE) as progress:
        biases, causes = biases_of(scenarios, Execution.of(jobs, progress))
    if weights and matrix is not None:
        show(style, matrix, lambda: weight_tables(matrix), save)
    else:
        show(style, biases, lambda: bias_tables(scenarios, biases, causes), save)
    if weights or style == Format.CSV:  # these have no column for the warnings
        found: dict[int, list[str]] = defaultdict(list)
        for number, row in zip(biases["scenario"], causes, strict=True):
            found[number] += [f"Warning: {cause}" for cause in row]
        caution(scenarios, lambda scenario: found[scenario.number])
    if plot and matrix is not None:
        from swsim.report import figures
        from swsim.report.planning.bias_plots import bias_figure

        figures.save(lambda: bias_figure(scenarios, biases, matrix), plot)


def power(
    file: ScenarioFile,
    solve: Annotated[
        str | None,
        flag(_SIZE, "n|clusters|periods|effect", "Find the smallest that reaches --target."),
    ] = None,
    target: Annotated[float, flag(_SIZE, "NUMBER", "The power to reach.")] = 0.8,
    ideal: Annotated[
        bool, flag(_SIZE, None, "Solve for the power with known variances.", "--ideal")
    ] = False,
    confirm: Annotated[
        bool, flag(_SIMULATION, None, "Simulate the answer too.", "--confirm")
    ] = False,
    for_: Annotated[
        list[str] | None,
        flag(_SIZE, "1|1-2", "Solve only for this intervention or contrast. Repeatable.", "--for"),
    ] = None,
    sensitivity: Annotated[
        bool, flag(_SIZE, None, "Change each assumption in turn.", "--sensitivity")
    ] = False,
    reference: Annotated[
        str, flag(_TEST, "normal|t", "For the power with known variances.")
    ] = "normal",
    df: Annotated[
        float | None,
        flag(_TEST, "NUMBER", "The t's degrees of freedom. Default: clusters - interventions - 1."),
    ] = None,
    bonferroni: Annotated[
        bool, flag(_TEST, None, "Divide alpha by the number of interventions.", "--bonferroni")
    ] = False,
    contrast: Annotated[
        list[str] | None, flag(_TEST, "1-2", "Also test this difference. Repeatable.")
    ] = None,
    simulated: Annotated[
        Path | None, flag(_SIMULATION, "DIR", "Add this run's simulated power.")
    ] = None,
    set_: Set = None,
    style: Style = Format.TABLE,
    save: Save = None,
    plot: Plot = None,
    report: Report = None,
    jobs: Jobs = None,
) -> None:
    """Give the power of the file's analysis, or solve for a sample size.

    Example: swsim power plan.yaml --solve clusters --target 0.8 --confirm
    """
    from swsim.cli.assignments import parse_assignments
    from swsim.planning.grids import Execution
    from swsim.planning.sizing import Question, sizing_of
    from swsim.planning.testing import Testing
    from swsim.report.planning.tables import power_tables

    if solve and (plot or simulated):
        raise InputError("--plot and --simulated are for the scenarios as they stand; drop --solve")
    testing = Testing.of(reference, df, bonferroni, contrast or [], for_ or [])
    question = Question(testing, solve, target, ideal, confirm, simulated, sensitivity)
    report = report_path(report)
    with collected_warnings() as warnings, progress_bar(_PATIENCE) as progress:
        sizing = sizing_of(file, parse_assignments(set_), question, Execution.of(jobs, progress))
    show(style, sizing.table, lambda: power_tables(sizing), save)
    if report:
        from swsim.report.planning.page import write_planning_page

        write_planning_page(report, sizing, warnings)
    if plot:
        from swsim.report import figures
        from swsim.report.planning.plots import power_figure

        figures.save(lambda: power_figure(sizing.frame), plot)
