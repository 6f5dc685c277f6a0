"""The published studies' files give their authors' figures."""

import pytest

import swsim
from gallery.compare import PUBLISHED, compared, misses
from tests.support import CONFIGS, ROOT

STUDIES = PUBLISHED["study"].unique()


@pytest.mark.parametrize("study", STUDIES)
def test_a_short_run_agrees_with_the_authors(study):
    run = swsim.run(
        CONFIGS / f"{study}.yaml", "out", overrides={"replicates": 64}, jobs=1, check=False
    )
    figures = compared(study, run)
    assert misses(figures[figures["measure"].isin(["mean", "power"])]).empty


def test_a_wrong_or_absent_figure_is_a_miss():
    run = swsim.summarize(ROOT / "results" / "kenny_delay")
    assert misses(compared("kenny_delay", run)).empty
    assert len(misses(compared("kenny_delay", run.assign(bias=run["bias"] + 0.03)))) == 3
    assert len(misses(compared("kenny_delay", run.iloc[1:]))) == 3
