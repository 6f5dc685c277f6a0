"""The sentences that open an analysis's report."""

import re
from html import unescape
from pathlib import Path

import pytest

from tests.cases import SEPSIS, SITES, analyze, analyzed

DEATHS = f"{SITES} --outcome dead --family binomial --anticipation 1"


def summary(file, options):
    analyze(file, f"{options} --report r.html")
    page = Path("r.html").read_text(encoding="utf-8")
    return unescape(" ".join(re.findall(r'<p class="summary">(.*?)</p>', page)))


def test_an_anticipation_is_not_reported_as_the_effect_of_treatment():
    text = summary("combined/deaths.csv", f"{DEATHS} --estimand anticipation")
    assert "estimated at 45.8% in the 1 period before trt started" in text
    assert "not the effect during treatment" in text
    outcomes, _ = analyzed(
        "combined/deaths.csv", f"{DEATHS} --estimand anticipation --table outcomes"
    )
    assert "fitted_treated" not in outcomes


def test_the_effect_of_treatment_is_quoted_whichever_estimand_comes_first():
    options = f"{DEATHS} --estimand anticipation,average"
    assert "estimated at 18.5% with trt" in summary("combined/deaths.csv", options)
    outcomes, _ = analyzed("combined/deaths.csv", f"{options} --table outcomes")
    assert outcomes["fitted_treated"].iloc[1] == pytest.approx(0.185, abs=5e-4)


def test_conditions_have_the_datas_own_labels():
    text = summary("plans/sepsis.csv", f"{SEPSIS} --outcome dead90 --family binomial --model A")
    assert re.search(r"at 21.7% with \w+ and 27.9% with Usual care", text)
