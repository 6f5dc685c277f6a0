"""An allocation's record opens under any NumPy."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import swsim
from tests.support import REFERENCE

CASES = REFERENCE / "handover" / "libraries"
OPTIONS = {"outcome": "y", "cluster": "site", "period": "period", "models": "A"}


def analysed(folder=CASES):
    return swsim.analyze(CASES / "two_steps.csv", **OPTIONS, allocation=folder / "allocation.csv")


def test_the_recorded_allocation_is_used_if_numpys_stream_changes(monkeypatch):
    expected = analysed()

    class Generator(np.random.Generator):
        def integers(self, high):
            return int(self.random() * high)

    monkeypatch.setattr(np.random, "Generator", Generator)
    with pytest.warns(swsim.DataWarning, match="the recorded one is used unverified"):
        pd.testing.assert_frame_equal(analysed(), expected)


@pytest.mark.parametrize(
    "drawn", [[1] * 6 + [2] * 4, [1, 2, 1, 2, 2, 1, 2, 1, 2, 1]], ids=["places", "balance"]
)
def test_a_record_of_an_impossible_draw_is_refused(drawn):
    shutil.copy(CASES / "allocation.csv", ".")
    record = json.loads((CASES / "allocation.json").read_text(encoding="utf-8"))
    Path("allocation.json").write_text(json.dumps(record | {"drawn": drawn}), encoding="utf-8")
    with pytest.raises(swsim.InputError, match="could not have drawn"):
        analysed(Path())
