"""Write each finished study's table and picture: python -m gallery STUDY..."""

import sys
from functools import partial

import pandas as pd
from matplotlib.figure import Figure

import swsim
from gallery.compare import ALLOWED, CELL, PROPORTIONS, compared, misses
from swsim.report.figures import add_legend, panels, save
from swsim.report.table import Column, Table, render
from swsim.study.storage.folder import RESULTS


def table_of(study: str, figures: pd.DataFrame) -> Table:
    cells = figures[CELL].drop_duplicates()
    columns = [Column(name, cells[name].tolist()) for name in CELL[1:]]
    for measure, own in figures.groupby("measure", sort=False):
        is_share = measure in PROPORTIONS
        written = "{:.1%}".format if is_share else "{:.4f}".format
        ours = own["ours"].map(written)
        theirs = own["theirs"].map(written)
        columns += [
            Column("ours", ours.tolist(), numeric=True, group=measure),
            Column("theirs", theirs.tolist(), numeric=True, group=measure),
            Column("MCSE", own["mcse"].map(written).tolist(), numeric=True, group=measure),
        ]
    return Table(study, columns, ["MCSE is that of the difference.", *verdict(figures)])


def verdict(figures: pd.DataFrame) -> list[str]:
    missed = misses(figures)
    agreeing = len(figures) - len(missed)
    lines = [
        f"{agreeing} of {len(figures)} figures agree within {ALLOWED} Monte Carlo SEs. "
        f"The largest difference is {figures['z'].abs().max():.1f}."
    ]
    for row in missed.itertuples():
        lines.append(
            f"Differs: {row.measure} of {row.model}, {row.estimand} ({row.case}): "
            f"{row.ours:.4f} against {row.theirs:.4f}, or {row.z:.1f} SEs."
        )
    return lines


def picture_of(figures: pd.DataFrame) -> Figure:
    """Return a panel for each scenario, with each model's power, or else its mean estimate."""
    measure = "power" if "power" in set(figures["measure"]) else "mean"
    by_case = figures[figures["measure"] == measure].groupby("case", sort=False)
    figure, grid = panels(len(by_case), across=2 if measure == "power" else 4, size=(4, 2.2))
    for axes, (case, own) in zip(grid, by_case, strict=True):
        labels = own["model"]
        if measure == "power":
            labels = own["estimand"] + ": " + labels
            axes.set_xlim(0, 1)
        else:
            axes.axvline(0, color="0.8", linewidth=0.6)
            axes.plot(own["truth"], labels, "|", color="0.2", markersize=14, label="truth")
        axes.plot(own["theirs"], labels, "o", fillstyle="none", markersize=9, label="the authors")
        axes.plot(own["ours"], labels, "o", label="swsim")
        axes.set(title=case, xlabel="power" if measure == "power" else "mean estimate")
        axes.set_ylim(len(own) - 0.5, -0.5)
    add_legend(figure)
    return figure


for name in sys.argv[1:]:
    found = compared(name, swsim.summarize(RESULTS / name))
    markdown = render([table_of(name, found)], "markdown")
    (RESULTS / name / "table.md").write_text(markdown, encoding="utf-8")
    save(partial(picture_of, found), RESULTS / "figures" / f"{name}.png")
    print(f"{name}:", *verdict(found), sep="\n  ")
