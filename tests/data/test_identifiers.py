"""Columns that say who each row is of."""

import pytest

from tests.cases import SITES, analyzed


def test_people_who_are_numbered_within_wards_are_told_apart():
    options = f"{SITES} --outcome y --subcluster ward --table variances"
    by_bed, messages = analyzed("combined/wards.csv", f"{options} --person bed")
    by_id, quiet = analyzed("combined/wards.csv", f"{options} --person id")
    assert "numbered within their wards" in messages
    assert "numbered within" not in quiet
    assert by_bed["value"].tolist() == pytest.approx(by_id["value"].tolist(), abs=1e-5)
    variances = by_bed.set_index("component")["value"]
    assert variances[["person", "residual"]].tolist() == pytest.approx([2.17, 0.54], abs=0.005)
