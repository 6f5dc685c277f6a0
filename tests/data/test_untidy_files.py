"""Files and options that are easy to misread. The right figures are lme4's on the clean tables."""

import shlex
import shutil
import subprocess
import sys

import pandas as pd
import pytest

import swsim
from swsim import Reading
from tests.support import REFERENCE, cli, cli_frame

CASES = REFERENCE / "reading"
USUAL = {"--outcome": "y", "--cluster": "cluster", "--period": "period", "--model": "A"}
ROLES = {"outcome": "y", "cluster": "cluster", "period": "period", "treatments": "x", "models": "A"}
PLAIN = 1.3159, 0.2395
BINARY = "--family binomial --random cluster --interval wald"
WARDS = "wards.csv --cluster ward --cluster hospital --period year --period quarter"


def command(text):
    name, *options = shlex.split(text)
    usual = USUAL | ({} if "--start" in options else {"--treatment": "x"})
    defaults = [word for pair in usual.items() if pair[0] not in options for word in pair]
    return ["analyze", CASES / name, *defaults, *options]


@pytest.mark.parametrize(
    ("text", "expected", "said"),
    [
        ("labelled_outcome.rds", (0.2963, 0.0877), ""),
        ("labelled_outcome.dta", (0.2963, 0.0877), ""),
        ("labelled_arm.rds", PLAIN, ""),
        ("labelled_arm.sav", PLAIN, ""),
        ("integer64_outcome.rds", (131.585, 23.953), ""),
        ("integer64_missing.rds --covariate age", (0.9436, 0.1967), "Left out 20 rows"),
        ("integer64_cluster.rds", PLAIN, "8 clusters: 9007199254740993, 9007199254740994"),
        ("with_glm.RData", PLAIN, ""),
        ("with_lmer.RData", PLAIN, ""),
        ("with_function.RData", PLAIN, ""),
        ("posixlt.rds", PLAIN, ""),
        ("add_na.rds", PLAIN, ""),
        ("scaled.rds --covariate age", (1.0406, 0.1930), ""),
        ("sydney.rds --start start", PLAIN, "in order: 2023-01-02"),
        ("empty_text.xls --covariate age", (0.9436, 0.1967), "Left out 20 rows"),
        ("merged_sheet.xlsx", PLAIN, ""),
        ("missing_nine.csv --missing y=9", (0.8157, 0.1748), ""),
        ("start_zero.csv --start start --missing start=0", (1.0565, 0.1665), ""),
        ("wards.csv --cluster ward --cluster hospital", (0.9324, 0.2190), "12 clusters"),
        ("wards.csv --cluster hospital --cluster ward", (0.9324, 0.2190), "12 clusters"),
        ("wards.csv --period year --period quarter", (0.9324, 0.2190), "2022 Q3, 2022 Q4, 2023 Q1"),
        ("wards.csv --period quarter --period year", (0.9324, 0.2190), "2023 Q2, 2023 Q3."),
        (WARDS, (0.9324, 0.2190), ""),
        ("wards.csv --random cluster_period --random treatment", (0.9478, 0.3586), ""),
        ("plain.csv --outcome age --outcome y", PLAIN, "--outcome is given 2 times"),
        ("uneven_months.csv --period month --time linear", (1.0668, 0.1973), ""),
        ("uneven_months.csv --period month --time spline_3", (1.0791, 0.2001), ""),
        (
            "uneven_months.csv --period month --time linear --period-order 0,1,3,6,12",
            (1.0668, 0.1973),
            "",
        ),
        (f"status.csv --outcome status --event died {BINARY}", (-1.1597, 0.3280), ""),
        (
            f"status.csv --outcome status --event died --event transferred {BINARY}",
            (-0.7084, 0.2600),
            "",
        ),
        ("frequencies.csv --frequency count", (-0.1706, 0.0498), "Read 800 rows"),
        (f"frequencies.csv --frequency count {BINARY}", (-1.1597, 0.3280), ""),
        ("adults.csv --where age>=18 --where phase!=pilot --model B", (1.1148, 0.2954), "Read 327"),
    ],
)
def test_the_right_result(text, expected, said):
    found = cli_frame(*command(text))
    assert list(found[["estimate", "se"]].iloc[0]) == pytest.approx(expected, rel=1e-5, abs=1e-4)
    assert not said or said in cli(*command(text)).stderr


def test_a_scaled_covariate_keeps_its_scale():
    found = cli_frame(*command("scaled.rds --covariate age --table covariates"))
    assert found["estimate"][0] == pytest.approx(0.7596, abs=1e-4)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("missing_nine.csv --missing 9", "--missing y=9"),
        ("start_zero.csv --start start --missing 0", "--missing start=0"),
        ("missing_nine.csv --missing yy=9", "no column 'yy'"),
        ("status.csv --outcome status", "--event"),
        ("status.csv --outcome status --event dead", "did you mean 'died'"),
        ("adults.csv --where age", "as in ward=3"),
        ("adults.csv --where 'age>18 and age<65'", "repeat the option"),
        ("adults.csv --where phase>pilot", "needs numbers or dates"),
        ("adults.csv --where phase=pliot", "did you mean 'pilot'"),
        ("adults.csv --where age>900", "no row is complete"),
        ("plain.csv --frequency y --outcome age", "is not a frequency"),
    ],
)
def test_refusals(text, cause):
    assert cause in cli(*command(text), status=2).stderr


def estimate(frame, **options):
    return swsim.analyze(frame, **ROLES | options)["estimate"][0]


def test_the_options_have_twins_in_python():
    coded = pd.read_csv(CASES / "missing_nine.csv")
    for missing in ("y=9", ["y=9"], {"y": 9}):
        assert estimate(coded, reading=Reading(missing=missing)) == pytest.approx(0.8157, abs=1e-4)
    wards = estimate(CASES / "wards.csv", cluster=["hospital", "ward"], period=["year", "quarter"])
    assert wards == pytest.approx(0.9324, abs=1e-4)


def test_a_stray_missing_code_in_the_cluster_column_is_not_a_cluster():
    frame = pd.read_csv(CASES / "plain.csv")
    frame.loc[0, "cluster"] = frame.loc[1, "y"] = -99
    found = estimate(frame, reading=Reading(missing=-99))
    assert found == pytest.approx(estimate(frame.iloc[2:]))


def test_rows_that_are_left_out_or_never_happened_cannot_contradict_the_schedule():
    frame = pd.read_csv(CASES / "plain.csv").assign(n=1, site="in")
    opposite = frame.assign(x=1 - frame["x"], n=0, site="out")
    both = pd.concat([frame, opposite])
    pilot = pd.concat([frame, frame.head(9).assign(x="pilot")])
    early = pd.concat([frame, frame.head(9).assign(period="pilot")])
    found = [estimate(both, frequency="n"), estimate(both, where="site == 'in'")]
    found += [estimate(pilot, where="x!=pilot"), estimate(early, where="period!=pilot")]
    assert found == pytest.approx([PLAIN[0]] * 4, abs=1e-4)


def test_leaving_out_early_periods_keeps_the_exposure_times():
    rows = swsim.analyze(CASES / "plain.csv", **ROLES, where="period>=4", table="data")
    assert rows.query("period == 1")["e1"].max() == 3


R_OBJECTS = """
d <- read.csv("plain.csv")
d$m <- cbind(a = d$age, b = 0); d$l <- as.list(d$age); d$text <- as.character(d$cluster)
d$day <- as.Date("2023-01-02") + 7 * d$period; d$on <- d$x == 1; d$inner <- data.frame(y = d$y)
d$sorted <- sort(d$cluster)
setClass("Note", representation(x = "numeric"))
junk <- list(as.raw(1:3), 1i, new("Note", x = 1), quote(a + b), sum, asNamespace("stats"),
             compiler::cmpfun(function(x, ...) for (i in x) if (i) x[[i]] <- 2), y ~ x, "a b?\\n")
save(junk, d, file = "xz.RData", compress = "xz")
save(junk, d, file = "text.RData", ascii = TRUE)
save(junk, d, file = "old.RData", version = 2, compress = "bzip2")
saveRDS(list(junk = junk, trial = d), "list.rds", compress = FALSE)
"""


def test_whatever_r_saves_beside_a_data_frame():
    shutil.copy(CASES / "plain.csv", ".")
    subprocess.run(
        [shutil.which("Rscript") or pytest.skip("needs R"), "-"],
        input=R_OBJECTS,
        text=True,
        check=True,
    )
    roles = {"outcome": "inner.y", "cluster": "text", "period": "day", "treatments": "on"}
    for name in ("xz.RData", "text.RData", "old.RData", "list.rds"):
        assert estimate(name, **roles, covariates="m.a") == pytest.approx(1.0406, abs=1e-4)
    with pytest.raises(swsim.InputError, match=r"'m' cannot be read.*m\.a, m\.b"):
        estimate("xz.RData", covariates="m")
    with pytest.raises(swsim.InputError, match=r"'l' cannot be read.*unlist"):
        estimate("xz.RData", covariates="l")


@pytest.mark.parametrize(
    ("words", "bytes_allowed", "status", "said"),
    [
        (command("stray_cell.ods"), 4e9, 2, "1048576"),
        (command("expands.rds"), 4e9, 2, "30,000,000 rows, beyond the limit of 10,000,000"),
        (command("plain.csv"), 1.2e9, 0, "1.316"),
    ],
)
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces this limit on memory")
def test_little_memory_is_enough(words, bytes_allowed, status, said):
    import resource

    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (int(bytes_allowed),) * 2)

    words = [sys.executable, "-m", "swsim", *map(str, words)]
    result = subprocess.run(words, capture_output=True, text=True, preexec_fn=cap)
    assert result.returncode == status
    assert said in result.stdout + result.stderr


def test_an_event_in_an_empty_column_names_the_column():
    frame = pd.DataFrame({"y": None, "site": [1, 1, 2, 2], "t": [1, 2] * 2, "x": [0, 1, 0, 0]})
    with pytest.raises(swsim.InputError, match="column 'y' is empty"):
        swsim.analyze(frame, outcome="y", cluster="site", period="t", treatments="x", event="died")
