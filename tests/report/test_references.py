from swsim.report.references import References


def test_sources_are_numbered_as_they_are_first_cited():
    references = References()
    marks = [
        references.cite("gee"),
        references.cite("constant", "gee"),
        references.cite("wald"),
        references.cite("jackknife", "bootstrap"),
    ]
    assert marks == [" [1]", " [1, 2]", "", " [3]"]
    assert [text.split()[:2] for text in references.listed] == [
        ["1.", "Liang"],
        ["2.", "Hussey"],
        ["3.", "Efron"],
    ]
