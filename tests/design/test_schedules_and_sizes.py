import numpy as np
import pandas as pd
import pytest

import swsim
from tests.support import REFERENCE, SMALL, custom, scenario


def first_treated(layout):
    """For each cluster, the period in which each intervention starts, or 0."""
    treated = layout.exposure > 0
    return ((treated.argmax(axis=1) + 1) * treated.any(axis=1)).tolist()


@pytest.mark.parametrize(
    ("design", "starts"),
    [
        ({"type": "single", "periods": 4}, [[2], [3], [4]]),
        ({"type": "concurrent", "periods": 3}, [[2, 0], [3, 0], [0, 2], [0, 3]]),
        ({"type": "factorial", "periods": 3}, [[2, 3], [3, 0], [3, 2], [0, 3]]),
        ({"type": "factorial", "periods": 4, "trim": True}, [[2, 3], [3, 4], [3, 2], [4, 3]]),
        ({"type": "supplementation", "periods": 5, "lag": 2}, [[2, 4], [3, 5], [4, 0], [5, 0]]),
        ({"type": "supplementation", "periods": 5, "trim": True}, [[2, 3], [3, 4], [4, 5]]),
        ({"type": "single", "periods": 3, "clusters_per_sequence": [2, 1]}, [[2], [2], [3]]),
    ],
)
def test_when_each_intervention_starts(design, starts):
    layout = scenario({"design": design | {"n": 2}, "effect.average": 1}).layout
    assert first_treated(layout) == starts


def test_factorial_design_is_the_one_behind_the_published_tables():
    design = {"type": "factorial", "periods": 11, "lag": 3, "n": 30}
    ours = swsim.simulate(SMALL, overrides={"design": design}).drop(columns=["person", "y"])
    theirs = pd.read_csv(REFERENCE / "fits" / "factorial_T11.csv").drop(columns="y")
    pd.testing.assert_frame_equal(ours, theirs)


def test_exposure_starts_when_shown_and_grows_through_unobserved_periods():
    layout = scenario(custom(["0 . 1 . 1", "1 1 1+2 1+2 1+2", "0 0 0 0 0"])).layout
    assert layout.exposure[:, :, 0].tolist() == [[0, 0, 1, 0, 3], [1, 2, 3, 4, 5], [0] * 5]
    assert layout.exposure[1, :, 1].tolist() == [0, 0, 1, 2, 3]
    assert layout.sizes[0].tolist() == [5, 0, 5, 0, 5]


def test_sizes_per_cluster_and_per_cell():
    sequences = ["0 1 1", "0 . 1"]
    assert scenario(custom(sequences, {"design.n": [3, 4]})).layout.sizes.tolist() == [
        [3, 3, 3],
        [4, 0, 4],
    ]
    table = [[1, 0, 3], [4, 5, 6]]
    layout = scenario(custom(sequences, {"design.n": table})).layout
    assert layout.sizes.tolist() == [[1, 0, 3], [4, 0, 6]]
    assert layout.exposure[0, 2, 0] == 2


def test_drawn_sizes_have_their_mean_and_cv_and_ignore_the_effects():
    drawn = {"design.n": {"mean": 40, "cv": 0.5}, "design.clusters_per_sequence": 500}
    sizes = scenario(drawn).layout.sizes
    assert (sizes == sizes[:, :1]).all()
    assert sizes.mean() == pytest.approx(40, abs=4 * 20 / np.sqrt(3000))
    assert sizes.std() / sizes.mean() == pytest.approx(0.5, abs=0.04)
    assert (scenario(drawn | {"effect.pattern": "B2"}).layout.sizes == sizes).all()
    assert (scenario(drawn | {"seed": 2}).layout.sizes != sizes).any()
