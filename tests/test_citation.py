"""What a user needs in order to cite swsim and the paper that it reproduces."""

import yaml

import swsim
from tests.support import ROOT


def test_the_citation_has_this_version_and_identifies_the_paper():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text(encoding="utf-8"))
    assert citation["version"] == swsim.__version__
    (paper,) = citation["references"]
    page = (ROOT / "docs" / "reproduction.md").read_text(encoding="utf-8")
    for fact in (paper["journal"], str(paper["year"]), paper["identifiers"][0]["value"]):
        assert fact in page
