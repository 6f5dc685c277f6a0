"""Long work in planning says how far it has got."""

from swsim.planning import testing
from swsim.planning.grids import Execution
from swsim.planning.sizing import Question, sizing_of
from tests.support import CONFIGS, cli


def test_a_long_search_says_what_it_is_trying(monkeypatch):
    monkeypatch.setattr("swsim.planning.solve._SILENCE", 0)
    assert "trying n = 28" in cli("power", CONFIGS / "plan.yaml", "--solve", "n").stderr


def test_a_sensitivity_analysis_reports_the_share_that_is_done():
    shares = []
    question = Question(testing.Testing(), sensitivity=True)
    sizing_of(CONFIGS / "plan.yaml", None, question, Execution(1, shares.append))
    assert len({share for share in shares if 0 < share < 1}) > 5
