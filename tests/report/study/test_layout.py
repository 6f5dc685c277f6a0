"""One table for a whole study, and plots against a factor."""

import re
from pathlib import Path

import docx
import numpy as np
import pytest

import swsim
from swsim.report.study.summary import Summary
from tests.support import ROOT, SMALL, cli, cli_frame

TABLE_1 = ROOT / "results" / "table1"


@pytest.fixture(scope="module")
def grid(tmp_path_factory):
    folder = tmp_path_factory.mktemp("grid")
    study = SMALL | {
        "models": ["A", {"name": "B", "label": "=B"}],
        "intervals": ["wald", "satterthwaite"],
        "vary": {"design.n": [8, 4], "variance.cluster": [0.1, 0.2, 0.3]},
        "names": {"keys": {"design.n": "Patients"}},
    }
    swsim.run(study, folder, jobs=1, check=False)
    return folder


def test_each_cell_of_a_wide_table_is_its_own_result(grid):
    options = ["--rows", "model", "--columns", "design.n", "--columns", "measure", "--mcse"]
    wide = cli_frame("summarize", grid, *options).replace("'=B", "=B")
    keys = ["model", "variance.cluster", "intervention", "interval"]
    assert list(wide.columns[:6]) == [*keys, "n=8 bias", "n=8 bias_mcse"]
    for n, rows in swsim.summarize(grid).groupby("n"):
        both = wide.merge(rows, on=keys, validate="one_to_one")
        assert len(both) == len(wide) == 24
        for name in ("bias", "coverage_mcse"):
            np.testing.assert_allclose(both[f"n={n} {name}"], both[name])


def test_a_grid_is_one_table_in_latex_and_is_labelled_in_words(grid):
    latex = cli("summarize", grid, "--format", "latex").stdout
    assert latex.count(r"\begin{tabular}") == 1
    unwrapped = re.sub(
        r"\\parbox\[b\]\{[\d.]+em\}\{\\centering\\strut (.*?)\\strut\}", r"\1", latex
    )
    assert "Patients & Cluster variance" in unwrapped
    assert "variance.cluster" not in latex


def test_table_1_has_the_papers_layout_in_word():
    performance = swsim.summarize(TABLE_1, save="table.docx")
    (table,) = docx.Document("table.docx").tables
    groups, headers, first, *others = ([cell.text for cell in row.cells] for row in table.rows)
    assert groups[-10:] == ["Intervention 1"] * 5 + ["Intervention 2"] * 5
    assert headers[-5:] == ["Bias", "SD", "Cover %", "Length", "Mean SE"]
    assert len(others) == 29
    assert first[-5] == f"{performance['bias'][1]:.3f}"


def test_a_key_that_the_columns_settle_becomes_a_footnote():
    printed = cli("summarize", TABLE_1, "--columns", "design.periods", "--measure", "bias").stdout
    assert "Average effect: 0.1, 0.14 (Periods: 5)" in printed


def test_a_plot_shows_each_result_and_keeps_each_methods_style(grid):
    options = {"x": "design.n", "panels": ["variance.cluster", "intervention"]}
    figure = Summary([grid], measure=["coverage", "bias"], plot=Path("p.png"), **options)._draw()
    assert len(figure.axes) == 12
    styles = {
        (bars.get_label(), bars[0].get_color(), bars[0].get_marker(), bars[0].get_fillstyle())
        for axes in figure.axes
        for bars in axes.containers
    }
    assert len(styles) == len({style[2:] for style in styles}) == 4
    last = figure.axes[-1]
    assert last.get_title() == "Cluster variance: 0.3\nIntervention 2"
    assert last.get_xlabel() == "Patients"
    rows = swsim.summarize(grid).query("`variance.cluster` == 0.3 and intervention == '2'")
    rows = rows.query("model == 'A' and interval == 'wald'").sort_values("n")
    np.testing.assert_allclose(last.containers[0][0].get_ydata().astype(float), rows["bias"])
    assert list(figure.axes[0].lines[-1].get_ydata()) == [95, 95]


WIDE = "--columns design.n --columns variance.cluster --columns model --columns measure"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--rows design.periods", "does not vary"),
        ("--rows model --columns model", "named twice"),
        (WIDE, "too wide to read"),
        ("--x design.n", "add --plot"),
        ("--plot p.png --x estimand", "name a key that varies"),
        ("--plot p.png --panels model", "add --x"),
        ("--fits --rows model", "different tables"),
    ],
)
def test_a_layout_that_cannot_be_made_is_explained(grid, options, message):
    result = cli("summarize", grid, *options.split(), status=2)
    assert message in result.stderr
    assert not result.stdout


def test_a_spreadsheet_may_be_wider_than_a_page(grid):
    cli("summarize", grid, *WIDE.split(), "--save", "wide.csv")
    swsim.save(cli_frame("summarize", grid, *WIDE.split()), "again.csv")
    headers = [Path(name).read_text().splitlines()[0] for name in ("wide.csv", "again.csv")]
    assert headers[0] == headers[1]
    assert headers[0].count(",") == 61


def test_settings_that_change_together_are_shown_by_one_of_them():
    folder = ROOT / "results" / "outcome_intervals"
    summary = Summary(
        [folder], measure=["coverage"], plot=Path("p.png"), x="design.clusters_per_sequence"
    )
    titles = [axes.get_title() for axes in summary._draw().axes]
    assert titles[1::2] == ["Outcome: negative binomial", "Outcome: survival"]
    table = list(summary.tables(for_a_paper=True))[1]
    assert len(table.rows) * sum(column.numeric for column in table.columns) >= 48
    assert sum(not column.numeric for column in table.columns) <= 4
