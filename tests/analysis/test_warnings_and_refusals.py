"""Trials that invite a wrong answer in silence. The right values are R's."""

import io
import operator
import shlex
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import yaml
from numpy.testing import assert_allclose

import swsim
from swsim.data.conditions import Condition
from swsim.data.reading.columns import open_frame
from tests.support import REFERENCE, SMALL, cli

CASES = REFERENCE / "misleading"
PAIN = "--outcome pain --cluster ward --period month --treatment treated"
FIT = f"{PAIN} --model A --gee independence --interval cr0"
ROLES = "--outcome y --cluster cluster --period period --treatment x"
USUAL = f"{ROLES} --model A"
SITES = "--outcome y --cluster site --period month --model A"
BINARY = "--family binomial"


def analysed(line, status=0):
    """Return the CSV of a command, and its notes."""
    file, *options = shlex.split(line)
    options = [CASES / word if word.endswith(".yaml") else word for word in options]
    result = cli("analyze", CASES / file, *options, "--format", "csv", status=status)
    return pd.read_csv(io.StringIO(result.stdout)) if result.stdout else None, result.stderr


@pytest.mark.parametrize(
    ("line", "estimate", "se", "note"),
    [
        (f"running/interim.csv {FIT} --start start --anticipation 1", 1.051, 0.250, ""),
        (f"running/two_codes.csv {FIT} --missing pain=88 --missing pain=99", 0.239, 0.215, ""),
        (f"running/bmi.dta {FIT} --where bmi>=18.3", 0.427, 0.191, "Read 299 rows"),
        (f"running/wards.csv {FIT} --where ward!=1.10", 0.763, 0.285, "in 11 clusters"),
        (f"running/records.csv {FIT} --where record!=202401150000000040", 0.271, 0.253, "1 row "),
        (
            f"running/quarters.csv {FIT} --period-order Q3,Q4,Q1,Q2 --where month<=Q1",
            0.165,
            0.312,
            "",
        ),
        (
            f"running/swabs.csv {FIT} --outcome swab --event + {BINARY}",
            -1.010,
            0.273,
            "against -, trace",
        ),
        (f"statistics/float.dta {USUAL} --where glucose>=6.1", 0.710674, 0.180154, "Read 363 rows"),
        (
            f"statistics/yes_is_0.dta {USUAL} --outcome died {BINARY}",
            -0.166127,
            None,
            "Events are Yes",
        ),
        (
            f"statistics/yes_is_1_no_is_2.sav {USUAL} --outcome died {BINARY}",
            -0.166127,
            None,
            "Events are Yes",
        ),
        (
            f"statistics/died_is_0.dta {USUAL} --outcome status {BINARY}",
            0.166127,
            None,
            "Events are Survived",
        ),
        (f"statistics/stops_late.csv {USUAL} --where period<=5", 0.310706, 0.176330, ""),
        (
            f"statistics/months.dta {USUAL.replace('d period', 'd month')}",
            0.520885,
            None,
            "2019m10, 2019m11",
        ),
        (
            f"statistics/months.dta {USUAL.replace('d period', 'd month')} --where month<=2020m2",
            0.651386,
            0.160160,
            "",
        ),
        (
            f"statistics/months.dta {USUAL.replace('d period', 'd month')} --where "
            "month<2020-03-01",
            0.651386,
            0.160160,
            "",
        ),
        (f"reading/float.dta {SITES} --treatment trt --where hba1c>=6.7", 0.348, None, "87 rows"),
        (f"reading/plain.csv {SITES} --start start --time linear", 0.583, None, ""),
        (f"reading/day_format.dta {SITES} --start start --time linear", 0.583, None, "2023-11-01"),
        (f"reading/moyr.sav {SITES} --start start --time linear", 0.583, None, "2023-11-01"),
    ],
)
def test_the_right_value(line, estimate, se, note):
    table, notes = analysed(line)
    assert table["estimate"][0] == pytest.approx(estimate, abs=5e-4)
    assert se is None or table["se"][0] == pytest.approx(se, abs=5e-4)
    assert note in notes


@pytest.mark.parametrize("file", ["day_format.dta", "moyr.sav"])
def test_a_condition_on_dates_is_the_same_in_every_format(file):
    options = f"{SITES} --treatment trt --where month>=2023-12-01"
    expected = analysed(f"reading/plain.csv {options}")[0]
    pd.testing.assert_frame_equal(analysed(f"reading/{file} {options}")[0], expected)


@pytest.mark.parametrize(
    ("ending", "display", "first", "step", "shown"),
    [
        ("dta", "%tdDD/NN/CCYY", 23315, 7, "2023-11-01, 2023-11-08"),
        ("dta", "%dM_d,_CY", 23315, 7, "2023-11-01, 2023-11-08"),
        ("dta", "%tcDDmonCCYY", 23315 * 864e5, 7 * 864e5, "2023-11-01, 2023-11-08"),
        ("dta", "%tw", 3170, 1, "2020w51, 2020w52, 2021w1, 2021w2."),
        ("dta", "%tq", 242, 1, "2020q3, 2020q4, 2021q1"),
        ("dta", "%th", 121, 1, "2020h2, 2021h1"),
        ("sav", "WKYR10", 13918176000, 7 * 86400, "2023-11-01, 2023-11-08"),
        ("sav", "QYR8", 13918176000, 91 * 86400, "2023-11-01, 2024-01-31"),
        ("xpt", "MONYY7", 23315, 30, "2023-11-01, 2023-12-01"),
        ("xpt", "YYQ6", 23315, 91, "2023-11-01, 2024-01-31"),
        ("xpt", "DTMONYY7", 23315 * 86400, 30 * 86400, "2023-11-01, 2023-12-01"),
    ],
)
def test_every_format_of_dates(ending, display, first, step, shown):
    trial = swsim.simulate(SMALL)
    trial["period"] = first + step * (trial["period"] - 1.0)
    writers = {"dta": pyreadstat.write_dta, "sav": pyreadstat.write_sav}
    write = writers.get(ending, pyreadstat.write_xport)
    write(trial, f"trial.{ending}", variable_format={"period": display})
    assert shown in cli("analyze", f"trial.{ending}", *USUAL.replace(" x ", " x1 ").split()).stderr


@pytest.mark.parametrize("relation", ["<", ">=", "="])
def test_long_ids_are_ordered_exactly(relation):
    records = pd.read_csv(CASES / "running/records.csv")["record"]
    condition = Condition.parse(f"record{relation}202401150000000040")
    column = open_frame(records.to_frame()).read([0])[0]
    met = condition.met(column, np.ones(len(records), bool), swsim.Reading(), is_period=False)
    assert list(met) == [
        {"<": operator.lt, ">=": operator.ge, "=": operator.eq}[relation](
            record, 202401150000000040
        )
        for record in records
    ]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (f"running/two_codes.csv {FIT} --missing pain=88,99", "no row has the code '88,99'"),
        (f"running/planned.csv {FIT} --where 'region!=south AND age>=40'", "repeat the option"),
        (f"running/planned.csv {PAIN} --plan running/plan.yaml --permutations 500", "--stratum"),
        (
            f"statistics/planned.csv {ROLES} --plan statistics/planned.yaml --permutations 600",
            "--stratum",
        ),
    ],
)
def test_refusals(line, words):
    assert words in analysed(line, status=2)[1]


WARDS = (
    "--outcome y --period period --treatment x --model A --random cluster,cluster_period "
    "--interval robust"
)
PLANNED = f"statistics/planned.csv {ROLES} --plan statistics/planned.yaml"


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (f"running/two_codes.csv {FIT} --missing 77", "no row has the code '77'"),
        (
            f"running/planned.csv {PAIN} --plan running/plan.yaml --covariate age",
            "plan: it adjusts for age",
        ),
        (PLANNED, "The allocation was not checked"),
        (f"{PLANNED} --covariate age", "departs from the plan: it adjusts for age"),
        (
            f"{PLANNED} --where age>=40",
            "departs from the plan: it keeps only the rows with age>=40",
        ),
        (
            f"statistics/wards.csv {WARDS} --cluster hospital --cluster ward",
            "'hospital' is probably the unit",
        ),
        (
            f"statistics/by_sex.csv {USUAL} {BINARY} --covariate female --covariate x_female",
            "Covariate 'x_female' has one value",
        ),
        (
            f"statistics/one_treated.csv {WARDS} --cluster cluster",
            "One cluster carries the comparison",
        ),
        (
            f"statistics/empty_period.csv {USUAL} {BINARY} --table risks",
            "The risks and their difference do include",
        ),
        (f"statistics/stay.csv {USUAL}", "The outcome is skewed"),
        (f"statistics/visits.csv {USUAL} --family poisson", "variance is 6.9 times"),
        (
            "statistics/trial.csv --outcome y --cluster cluster --period period --treatment x1 "
            "--treatment x2 --model A --interaction --contrast 1+2",
            "The row x1+x2 is the x1 × x2 interaction",
        ),
    ],
)
def test_warnings(line, words):
    assert words in analysed(line)[1]


def test_the_hospital_as_the_cluster():
    table, notes = analysed(f"statistics/wards.csv {WARDS} --cluster hospital")
    assert_allclose(
        table.loc[0, ["estimate", "se", "p_value"]].astype(float), [-0.258, 0.151, 0.135], atol=5e-4
    )
    assert "unit of randomisation" not in notes


def test_a_single_control_cluster_is_named_too():
    trial = pd.read_csv(CASES / "statistics/one_treated.csv")
    trial["x"] = (trial["period"] >= trial.query("x == 1")["period"].min()) - trial["x"]
    with pytest.warns(swsim.ModelWarning, match="is untreated in it"):
        swsim.analyze(
            trial,
            outcome="y",
            cluster="cluster",
            period="period",
            treatments="x",
            models="A",
            intervals="robust",
        )


def test_permutations_within_the_plans_strata():
    table = analysed(f"{PLANNED} --permutations 600 --stratum region")[0]
    assert table["p_permutation"][0] == pytest.approx(14 / 576)


def test_a_linear_models_risks_stay_between_zero_and_one():
    risks = analysed(f"statistics/common.csv {USUAL} --table risks")[0].set_index("measure")
    assert risks.loc["treated", "estimate"] == pytest.approx(0.988, abs=5e-4)
    assert risks.loc["treated", "ci_upper"] == 1


@pytest.mark.parametrize(
    "options", [f"--model A {BINARY} --gee exchangeable --link log", "--plan log_link.yaml"]
)
def test_the_status_is_1_if_no_fit_succeeds(options, monkeypatch):
    monkeypatch.chdir(CASES / "statistics")
    result = cli("analyze", "log_link.csv", *f"{ROLES} {options}".split(), status=1)
    assert "a fitted mean left its range" in result.stderr
    assert "failed" in result.stdout
    assert "nan" not in result.stdout


def test_a_decay_next_to_one():
    table = analysed(f"statistics/decay_one.csv {USUAL} --random cluster,cluster_decay")[0]
    assert table["estimate"][0] == pytest.approx(0.50, abs=0.015)


def test_frequencies_cost_what_their_rows_cost():
    line = f"running/tally.csv {FIT} --outcome died {BINARY} --frequency n --covariate sex"
    analysed(line)  # which loads the libraries
    tracemalloc.start()
    table = analysed(line)[0]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_allclose(table.loc[0, ["estimate", "se"]].astype(float), [-0.198, 0.094], atol=5e-4)
    assert peak < 9_600_000, "under a byte for each person"


def test_the_report_never_asks_to_overwrite_the_data():
    options = ["--outcome", "y", "--cluster", "cluster", "--period", "period", "--model", "A"]
    cli(
        "analyze",
        CASES / "statistics/trial.csv",
        *options,
        "--treatment",
        "x1",
        "--report",
        "r.html",
    )
    page = Path("r.html").read_text(encoding="utf-8")
    assert "as CSV in fitted_rows.csv" in page
    assert "read.csv(&#34;fitted_rows.csv&#34;," in page


def test_each_model_of_a_plan_has_its_own_covariates():
    plan = yaml.safe_load((CASES / "statistics/planned.yaml").read_text())
    models = [{"name": "A"}, {"name": "A", "label": "adjusted", "covariates": "age"}]
    Path("two.yml").write_text(yaml.safe_dump(plan | {"models": models, "transform": "add_age"}))
    both = analysed(f"statistics/planned.csv {ROLES} --plan two.yml --covariate age")[0]
    apart = [
        analysed(f"statistics/planned.csv {USUAL} {more}")[0] for more in ("", "--covariate age")
    ]
    assert_allclose(both["estimate"], pd.concat(apart)["estimate"])
