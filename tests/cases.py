"""Commands on the invented trials of `reference/handover/`."""

import io
import shlex

import pandas as pd

from tests.support import REFERENCE, cli

HANDOVER = REFERENCE / "handover"
SITES = "--cluster site --period period --treatment trt --model A"
SITES_X = "--cluster site --period period --treatment x --model A"
CLUSTERS = "--cluster cluster --period period --treatment x --model A"
SEPSIS = "--cluster hospital --period quarter --treatment phase --transition Training"


def analyze(file, options, status=0):
    """Run `analyze` on a file of that folder, or on any other by its whole path."""
    return cli("analyze", HANDOVER / file, *shlex.split(options), status=status)


def analyzed(file, options):
    """Return the table that `analyze` prints, and its messages on one line."""
    result = analyze(file, f"{options} --format csv")
    return pd.read_csv(io.StringIO(result.stdout)), " ".join(result.stderr.split())


def refusal(file, options):
    return " ".join(analyze(file, options, status=2).stderr.split())


def saved(frame, folder, name="trial.csv"):
    frame.to_csv(folder / name, index=False)
    return folder / name
