"""The manual's examples run, at a small size, and print what the manual shows."""

import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path
from unittest.mock import patch

import pytest

from swsim.design import random_terms as covariance
from swsim.models import bases
from swsim.models.model import Model
from tests.models.support import Fitted, untidy_trial
from tests.support import ROOT, cli

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SLURM = {"$SLURM_ARRAY_TASK_ID": "1", "$SLURM_CPUS_PER_TASK": "1"}
# These impute, or write a whole paper. `make check-wheel` also runs the README's commands.
SLOW_PAGES = ("README", "whole-trial", "incomplete-data", "analysis-plan")
SMALL = ["--set", "replicates=4", "--set", "bootstrap_samples=10", "--jobs", "1", "--no-check"]


def blocks(page):
    return re.findall(
        r"^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL
    )


def commands(script):
    for line in script.replace("\\\n", " ").splitlines():
        words = shlex.split(re.sub(r"\$\w+", lambda name: SLURM[name[0]], line), comments=True)
        if words[:1] == ["swsim"]:
            yield words[1:]


def execute(words):
    if ">" in words:
        Path(words[-1]).write_text(cli(*words[:-2]).stdout, encoding="utf-8")
        return ""
    if words[0] == "power" and words[1] == "icu.yaml":  # it simulates 2,000 trials
        words += ["--set", "replicates=16", "--jobs", "1"]
    return cli(*words, *(SMALL if words[0] == "run" else [])).stdout


def example_pages():
    for page in filter(blocks, PAGES):
        marks = [pytest.mark.slow] if page.stem in SLOW_PAGES else []
        yield pytest.param(page, marks=marks, id=page.stem)


@pytest.mark.parametrize("page", list(example_pages()))
def test_examples(page):
    shutil.copytree(ROOT / "examples", "examples")
    printed = ""
    for language, text in blocks(page):
        if language == "yaml":
            Path(text.splitlines()[0].removeprefix("# ")).write_text(text, encoding="utf-8")
        elif language == "python":
            exec(text, {})
        elif language == "sh":
            printed = "".join(execute(words) for words in commands(text))
        elif language == "text":
            assert text in printed.replace("\N{EM SPACE}", " ")  # which indents a row


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((.*?)\)", page.read_text(encoding="utf-8")):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            words = (re.sub(r"[^\w -]", "", text).lower() for text in headings)
            assert anchor in [text.replace(" ", "-") for text in words], link


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_commands_can_be_typed_in_any_shell(page):
    """cmd.exe takes no single quotes, and no Windows shell continues a line with a backslash."""
    for language, text in blocks(page):
        if language == "sh":
            assert not re.search(r"(?m)^swsim[^#\n]*['\\]", text), text


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_make_has_each_target_that_is_named(page):
    makefile = (ROOT / "Makefile").read_text(encoding="utf-8")
    lists = re.findall(r"(?m)^(?:\.PHONY:|TABLES :=|STUDIES :=)(.*)", makefile.replace("\\\n", ""))
    named = re.findall(
        r"(?m)(?:`|^)make ([\w-]+)(?:`|$| +[#A-Z])", page.read_text(encoding="utf-8")
    )
    assert set(named) <= set(" ".join(lists).split())


def test_a_new_basis_and_a_new_term_are_one_class_and_one_line_each():
    with patch.dict(bases.EFFECT_BASES), patch.dict(covariance.RANDOM_TERMS):
        for _, text in blocks(ROOT / "docs" / "code.md"):
            if "EFFECT_BASES" in text or "RANDOM_TERMS" in text:
                exec(text, vars(bases) | vars(covariance))
        model = Model.of("log", random=["cluster", "pair"])
        core, kernel = (Fitted(untidy_trial(), model, way) for way in ("core", "kernel"))
        mixedlm = Fitted(untidy_trial(), model, "statsmodels")
        assert [term.name for term in core.fit.terms.random.terms] == ["cluster", "pair"]
        for other in (kernel, mixedlm):
            assert other.loglik == pytest.approx(core.loglik, abs=1e-5)
            assert other.interval("robust").se == pytest.approx(
                core.interval("robust").se, rel=1e-3
            )


def test_a_new_family_and_a_new_step_are_one_file_each():
    command = [sys.executable, ROOT / "tests" / "extensions.py", ROOT / "docs" / "code.md"]
    finished = subprocess.run(command, capture_output=True, text=True)
    assert finished.returncode == 0, finished.stderr


def test_the_map_lists_the_folders_as_the_linter_orders_them():
    contract = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"]
    layers = " | ".join(contract["contracts"][0]["layers"]).split(" | ")
    listed = re.findall(
        r"(?m)^\| `(\w+)/`", (ROOT / "docs" / "code.md").read_text(encoding="utf-8")
    )
    assert listed == [name for name in layers if (ROOT / "swsim" / name).is_dir()]


@pytest.mark.slow
def test_every_random_term_is_simulated_fitted_and_planned_for():
    command = [sys.executable, ROOT / "tests" / "every_term.py", ROOT / "docs" / "code.md"]
    finished = subprocess.run(command, capture_output=True, text=True)
    assert finished.returncode == 0, finished.stderr
    assert finished.stdout.split() == [*covariance.RANDOM_TERMS, "pair"]
