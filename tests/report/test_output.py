"""Tables, plots and the page. Users' text must stay text in all of them."""

import csv
import io
import re
import shutil
import subprocess
from pathlib import Path

import pytest

import swsim
from swsim.report.table import Column, Table, as_latex, as_plain
from tests.report.support import HOSTILE, Tags
from tests.support import CONFIGS, ROOT, cli, quick_run, write_scenario


@pytest.fixture
def hostile_run():
    quick_run(write_scenario(aim=HOSTILE, models=[{"name": "A", "label": HOSTILE}, "B"]))


def summary(style):
    return cli("summarize", "--format", style).stdout


def test_csv_holds_no_live_formula(hostile_run):
    for text in (summary("csv"), Path("results/study/replicates.csv").read_text()):
        assert next(csv.DictReader(io.StringIO(text)))["model"] == "'" + HOSTILE
    assert swsim.summarize()["model"][0] == HOSTILE


def test_the_terminal_gets_no_markup_or_escape_codes(hostile_run):
    assert HOSTILE.replace("\x1b", "\ufffd") in summary("table")


def test_markdown_is_escaped(hostile_run):
    assert r"&lt;script&gt;x&lt;/script&gt; \[red\]a\|b\_\*c\* 5% &amp; \$d\$ \\e" in summary(
        "markdown"
    )


def test_latex_is_escaped(hostile_run):
    text = summary("latex")
    assert r"{[}red{]}a\textbar{}b\_{*}c{*} 5\% \& \$d\$ \textbackslash{}e" in text
    assert not re.search(r"(?<!\\)[%$_#]", text)


SYMBOLS = "αβγδεζηθικλμνξοπρςστυφχψω ΑΒΓΔΕΖΗΘΙΚΛΜΝΞΟΠΡΣΤΥΦΧΨΩ ≥ ≤ ± × − µ m² CO₂ é ü ° – ’"


def test_a_heading_that_is_wider_than_its_columns_stays_over_them():
    columns = [Column("a", ["1"], True, "A long heading"), Column("b", ["2"], True, "Another")]
    headings, headers, _, cells = as_plain(Table("", columns)).splitlines()
    assert headings.index("Another") > cells.index("1") == headers.index("a") > len("A long")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize(("preamble", "pages"), [("", ""), (r"\usepackage{longtable}", "3 pages")])
def test_a_large_latex_table_fits_the_page(preamble, pages):
    columns = [Column(f"Monte Carlo error of {k}", ["0.123"] * 150, True) for k in range(8)]
    table = as_latex(Table("", columns))
    document = (
        rf"\documentclass{{article}}{preamble}\begin{{document}}" f"\n{table}\n" r"\end{document}"
    )
    Path("table.tex").write_text(document, encoding="utf-8")
    log = subprocess.run(["pdflatex", "-halt-on-error", "table.tex"], capture_output=True).stdout
    assert f"({pages}".encode() in log
    assert rb"Overfull \hbox" not in log


def test_latex_spells_out_greek_letters_and_signs():
    text = as_latex(Table("Δ ≥ 5 μg", [Column("β₁", ["α", "Ω", "ο"])]))
    for spelled in (r"$\Delta$ $\geq$ 5 $\mu$g", r"$\beta$$_1$", r"$\alpha$", r"$\Omega$"):
        assert spelled in text
    assert text.isascii()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles():
    quick_run(write_scenario(models=[{"name": "A", "label": HOSTILE + SYMBOLS}, "B"]))
    document = rf"\documentclass{{article}}\begin{{document}}{summary('latex')}\end{{document}}"
    Path("table.tex").write_text(document, encoding="utf-8")
    result = subprocess.run(["pdflatex", "-halt-on-error", "table.tex"], capture_output=True)
    assert result.returncode == 0, result.stdout[-600:]


def test_the_report_is_self_contained_escaped_and_in_ademp_order(hostile_run):
    cli("report", "results/study", "--out", "page.html")
    page = Tags(Path("page.html").read_text(encoding="utf-8"))
    assert not {tag for tag, _ in page.found} & {"script", "link", "iframe"}
    sources = [attributes["src"] for tag, attributes in page.found if tag == "img"]
    assert len(sources) == 5
    assert all(source.startswith("data:image/png") for source in sources)
    assert HOSTILE in page.text
    order = "Data-generating.*2.85.*Estimands.*Methods.*REML.*Performance.*Zip.*Failed.*Seed.*numpy"
    assert re.search(order, page.text, re.DOTALL)


@pytest.mark.parametrize("options", [[], ["--published"], ["--mcse"]])
def test_summaries_fit_100_columns(options):
    output = cli("summarize", ROOT / "results" / "table4", *options).stdout
    assert max(map(len, output.splitlines())) <= 100
    assert output.count("B4 ") >= 6


def test_several_runs_are_told_apart_and_the_default_is_all():
    quick_run(write_scenario("one.yaml"))
    quick_run(write_scenario("two.yaml", vary={"seed": [1, 2]}))
    both = swsim.summarize()
    assert both["run"].value_counts().to_dict() == {"two": 12, "one": 6}
    assert list(both)[5:7] == ["seed", "model"]


@pytest.mark.parametrize(
    ("arguments", "label"),
    [
        (["design", CONFIGS / "incomplete_trial.yaml"], "Not observed"),
        (["design", CONFIGS / "incomplete_trial.yaml", "--curves"], "Exposure time"),
        (["bias", CONFIGS / "figure_bias.yaml"], "Weights in the estimate of 2"),
        (["power", CONFIGS / "plan.yaml"], "Power (%)"),
        (["power", CONFIGS / "concurrent_T5.yaml", "--set", "vary.design.n=[9, 30]"], "pattern B2"),
        (
            [
                "power",
                CONFIGS / "power_comparison.yaml",
                "--simulated",
                ROOT / "results/power_comparison",
            ],
            "Monte Carlo",
        ),
        (["summarize", ROOT / "results" / "table1"], "Coverage (%)"),
    ],
)
def test_plots_are_labelled(arguments, label):
    cli(*arguments, "--plot", "plot.svg")
    assert label in Path("plot.svg").read_text()


def test_a_plot_says_when_it_drops_panels():
    estimands = ["average", "exposure_1", "exposure_2", "exposure_3"]
    quick_run(write_scenario(estimands=estimands, intervals="wald"))
    assert "only 6 of its 8 panels" in cli("summarize", "--plot", "plot.svg").stderr
    assert "6 of 8 panels are shown" in Path("plot.svg").read_text()


def test_an_interaction_is_called_one_but_keeps_its_csv_value():
    models = {"name": "A", "interaction": True}
    file = write_scenario(design={"type": "factorial", "periods": 5, "n": 5}, models=models)
    quick_run(file)
    for command in (["summarize"], ["power", file], ["bias", file], ["design", file]):
        assert "nteraction 1 × 2" in cli(*command).stdout
    assert "1+2" in set(swsim.summarize()["intervention"])
