"""A schedule as a grid of text, and the colours that stand for its interventions."""

from collections.abc import Sequence

import numpy as np

from swsim.arrays import Ints
from swsim.design.layout import Layout
from swsim.design.schedule import Arm, arm_of
from swsim.report.table import Column, Table

# Okabe and Ito's palette, which stays distinct under the common colour deficiencies.
PALETTE = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D55E00", "#56B4E9", "#8C8C8C", "#F0E442")


def colour(index: int) -> str:
    return PALETTE[index % len(PALETTE)]


def arm_colours(layout: Layout) -> dict[Arm, str]:
    """Return a colour for each arm.

    Each intervention keeps its own colour, and combinations take those that follow.
    """
    together = {arm for row in np.unique(layout.cell_exposure > 0, axis=0) if (arm := arm_of(row))}
    singles = [(index,) for index in range(layout.interventions)]
    arms = [*singles, *sorted(together - {*singles})]
    return {arm: colour(index) for index, arm in enumerate(arms) if arm in together}


def sequences_of(layout: Layout) -> list[Ints]:
    """Return the clusters that share each schedule, in order of appearance."""
    schedules = np.where(layout.observed[:, :, None], layout.exposure, -1)
    members: dict[bytes, list[int]] = {}
    for cluster, schedule in enumerate(schedules):
        members.setdefault(schedule.tobytes(), []).append(cluster)
    return [np.array(clusters) for clusters in members.values()]


def cell_label(layout: Layout, cluster: int, period: int) -> str:
    """Return text such as 1+2(3,1): interventions 1 and 2, at exposure times 3 and 1."""
    exposure = layout.exposure[cluster, period]
    if not (arm := arm_of(exposure)):
        return "0" if layout.observed[cluster, period] else "."
    times = ",".join(str(exposure[index]) for index in arm)
    return f"{'+'.join(str(index + 1) for index in arm)}({times})"


def grid_table(
    title: str,
    layout: Layout,
    rows: Sequence[Ints],
    names: Column,
    periods: Sequence[str],
    unit: str = "people",
) -> Table:
    """Return a row for each group of clusters in `rows`, with head counts along both edges."""
    totals = [f"{people:,}" for people in layout.sizes.sum(axis=0)]
    columns = [Column(names.header, [*names.cells, unit])]
    columns += [
        Column(name, [*(cell_label(layout, row[0], index) for row in rows), totals[index]], True)
        for index, name in enumerate(periods)
    ]
    counts = [f"{layout.sizes[row].sum():,}" for row in rows]
    columns.append(Column(unit, [*counts, f"{layout.observations:,}"], numeric=True))
    legend = "Columns: periods. 0: control. Dot: not observed. 1(3): intervention 1 at exposure 3."
    return Table(title, columns, [legend])
