"""A permutation test of a trial with transition periods."""

import itertools
import shlex

import numpy as np
import pandas as pd
import pytest

import swsim
from tests.cases import HANDOVER, analyzed

ROLES = {"outcome": "y", "cluster": "site", "period": "period", "treatments": "phase"}
OPTIONS = ROLES | {"transition": "Training", "models": "A", "fixed_clusters": True}


def allocated(trial, trainings):
    elapsed = trial["period"] - np.array(trainings)[trial["site"]]
    return trial.assign(phase=np.select([elapsed < 0, elapsed > 0], ["Usual", "New"], "Training"))


@pytest.fixture
def trial():
    rows = itertools.product(range(6), range(1, 6), range(3))
    trial = pd.DataFrame(rows, columns=["site", "period", "person"])
    return trial.assign(y=np.random.default_rng(2).normal(size=len(trial)))


def test_each_allocation_leaves_out_its_own_transitions(trial):
    def least_squares(trainings):
        rows = allocated(trial, trainings).query("phase != 'Training'")
        dummies = pd.get_dummies(rows[["site", "period"]].astype(str))
        columns = np.column_stack([rows["phase"] == "New", dummies]).astype(float)
        return abs(np.linalg.lstsq(columns, rows["y"])[0][0])

    own = (2, 2, 3, 3, 4, 4)
    every = np.array([least_squares(each) for each in set(itertools.permutations(own))])
    found = swsim.analyze(allocated(trial, own), **OPTIONS, permutations=100)
    assert found["p_permutation"].item() == pytest.approx(
        np.mean(every > least_squares(own) - 1e-9)
    )


def test_it_is_refused_where_the_data_lack_those_rows(trial):
    rows = allocated(trial, (2, 2, 3, 3, 4, 4))
    rows.loc[rows["phase"] == "Training", "y"] = np.nan
    with pytest.raises(swsim.InputError, match="would need rows that the data lack"):
        swsim.analyze(rows, **OPTIONS, permutations=100)


def test_an_allocations_transitions_move_too():
    file = shlex.quote(str(HANDOVER / "combined" / "alloc_gap.csv"))
    options = f"--outcome y --cluster site --period period --model A --allocation {file}"
    table, _ = analyzed("combined/training.csv", f"{options} --permutations 19")
    assert table["p_permutation"].item() == pytest.approx(1 / 20)
