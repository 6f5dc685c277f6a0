"""The manual's examples run, at a small size, and print what the manual shows."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

from tests.support import ROOT, cli

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SLURM = {"$SLURM_ARRAY_TASK_ID": "1", "$SLURM_CPUS_PER_TASK": "1"}
SMALL = ["--set", "replicates=4", "--set", "bootstrap_samples=10", "--jobs", "1", "--no-check"]


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def commands(script):
    for line in script.replace("\\\n", " ").splitlines():
        words = shlex.split(re.sub(r"\$\w+", lambda name: SLURM[name[0]], line), comments=True)
        if words[:1] == ["swsim"]:
            yield words[1:]


def execute(words):
    if ">" in words:
        Path(words[-1]).write_text(cli(*words[:-2]).stdout)
        return ""
    return cli(*words, *(SMALL if words[0] == "run" else [])).stdout


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda p: p.stem)
def test_examples(page):
    shutil.copytree(ROOT / "examples", "examples")
    printed = ""
    for language, text in blocks(page):
        if language == "yaml":
            Path(text.splitlines()[0].removeprefix("# ")).write_text(text)
        elif language == "python":
            exec(text, {})
        elif language == "sh":
            printed = "".join(execute(words) for words in commands(text))
        elif language == "text":
            assert text in printed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((.*?)\)", page.read_text()):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [text.strip("`").lower().replace(" ", "-") for text in headings], link
