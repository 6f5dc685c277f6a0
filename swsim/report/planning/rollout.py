"""The old and the best roll-out, side by side."""

from typing import TYPE_CHECKING

from swsim.errors import counted
from swsim.planning.rollout.search import Comparison
from swsim.report.labels import describe, intervention_column, split
from swsim.report.planning.tables import percent
from swsim.report.table import WIDTH, Column, Table, decimals_for, fixed
from swsim.scenario.scenario import Scenario

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NAMES = {"file": "The file's", "best": "Best"}


def rollout_tables(comparison: Comparison) -> list[Table]:
    return [*_schedules(comparison), _figures(comparison), _sensitivity(comparison)]


def _schedules(comparison: Comparison) -> list[Table]:
    scenarios = comparison.old, comparison.new
    height = max(len(scenario.design.clusters_per_sequence) for scenario in scenarios)
    old, new = (_schedule(*pair, height) for pair in zip(scenarios, _NAMES.values(), strict=True))
    verdict = (
        "This optimum is proved: every schedule within the limits was tried."
        if comparison.proved
        else "This is the best schedule found; it is not proved to be the optimum."
    )
    notes = ["Each sequence lists its periods. 0: control. Dot: not observed.", verdict]
    both = Table("Schedules", [*old, *new], notes)
    return [both] if both.width <= WIDTH else [Table("Schedules", old), Table("", new, notes)]


def _schedule(scenario: Scenario, name: str, height: int) -> list[Column]:
    design = scenario.design
    rows = [text.split() for text in design.schedule.texts()]
    width = max(len(cell) for row in rows for cell in row)
    blank = [""] * (height - len(rows))
    texts = [" ".join(cell.ljust(width) for cell in row) for row in rows]
    return [
        Column("sequence", texts + blank, group=name),
        Column("clusters", [*map(str, design.clusters_per_sequence), *blank], True, name),
    ]


def _figures(comparison: Comparison) -> Table:
    frame = comparison.frame.query("icc_factor == 1")
    decimals = decimals_for(frame["se"], digits=4)
    columns = [Column("schedule", list(frame["schedule"])), intervention_column(frame)]
    if frame["estimand"].nunique() > 1:
        columns.append(Column("estimand", list(frame["estimand"])))
    columns += [
        Column("se", fixed(frame["se"], decimals), True),
        percent("known %", frame["power"]),
    ]
    columns.append(percent("power %", frame["power_analysed"]))
    sizes = [name for name in ("clusters", "people", "cost") if name in frame]
    columns += [Column(name, [f"{x:,.0f}" for x in frame[name]], True) for name in sizes]
    if "cost" in frame:
        columns.append(Column("n", [*map(str, frame["n"])], True))
    intervals = " or ".join(frame["interval"].unique())
    aim = "the least power greatest" if comparison.by_power else "the largest se least"
    note = (
        f"se and known % take every variance as known. The search makes {aim}. "
        f"power: of the planned analysis, with the {intervals} interval."
    )
    return Table(f"Precision: {describe(frame.iloc[0], ['model'])}", columns, [note])


def _sensitivity(comparison: Comparison) -> Table:
    worst = comparison.frame.pivot_table("se", "icc_factor", "schedule", "max")
    decimals = decimals_for(worst["best"], digits=4)
    linear = comparison.old.mechanism.family.has_residual
    columns = [Column("ICC" if linear else "cluster variances", ["halved", "as stated", "doubled"])]
    columns += [Column(f"largest se, {k}", fixed(worst[k], decimals), True) for k in _NAMES]
    columns.append(percent("variance cut %", 1 - (worst["best"] / worst["file"]) ** 2))
    return Table("How the gain holds", columns)


def rollout_figure(comparison: Comparison) -> "Figure":
    from swsim.report.planning.design_plots import schedules_figure  # slow to import

    titles = [
        f"{_NAMES[rows['schedule'].iloc[0]]}: {counted(rows['clusters'].iloc[0], 'cluster')}\n"
        f"largest SE {rows['se'].max():.3g}, least power {rows['power_analysed'].min():.0%}"
        for rows in split(comparison.frame.query("icc_factor == 1"), ["schedule"])
    ]
    return schedules_figure([comparison.old.layout, comparison.new.layout], titles, across=2)
