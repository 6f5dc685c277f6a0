"""Bad scenario files get status 2 and a message with the place, the value and the remedy."""

from pathlib import Path

import pytest

import swsim
from tests.support import SMALL, cli, custom, quick_run

BASE = """\
design: {type: concurrent, periods: 5, n: 10}
variance: {cluster: 0.1, residual: 2}
effect: {average: [0.1, 0.2]}
"""


def error_for(text, *options):
    Path("bad.yaml").write_text(text)
    message = quick_run("bad.yaml", *options, status=2).stderr
    assert not Path("results").exists()
    return message


def test_all_mistakes_are_reported_at_once():
    message = error_for(
        "design:\n  type: concurrent\n  periods: 5\n  n: 10\n  lagg: 2\n"
        "variance:\n  cluster: -1\n  residual: .nan\n"
        "effect:\n  average: [1, 2, 3]\n"
        "seed: 1\nseed: 2\nmodels: []\nperiod_effects: [1, 2]\n"
        "vary:\n  effect.pattern:\n    - A\n    - B7\n"
    )
    for expected in [
        "bad.yaml:5: design.lagg = 2: unknown key; did you mean 'lag'?",
        "bad.yaml:7: variance.cluster = -1: is negative",
        "bad.yaml:8: variance.residual = .nan: is not finite",
        "bad.yaml:10: effect.average = [1, 2, 3]: has length 3, but the design has 2 interventions",
        "bad.yaml:12: seed: duplicate key, first given on line 11",
        "bad.yaml:13: models = []: is an empty list",
        "bad.yaml:14: period_effects = [1, 2]: has length 2, but the design has 5 periods",
        "bad.yaml:18: effect.pattern = B7: 'B7' is not known",
        "[scenario 2]",
        "has 8 mistakes",
    ]:
        assert expected in message


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("0.1, residual", "0,15, residual", "variance.cluster = 0,15: a decimal comma"),
        ("[0.1, 0.2]", "[0,15]", "decimal comma"),
        ("[0.1, 0.2]", "[1,5, 2,5]", "decimal comma"),
        (
            "effect: {average: [0.1, 0.2]}",
            "effect:\n\taverage: 1",
            "bad.yaml:4: this line is indented with a tab",
        ),
        ("n: 10", "n:10", "put a space after the colon"),
        ("n: 10}", "n: 10", "not valid YAML"),
        ("n: 10", "n: true", "is not a number"),
        ("n: 10", "n: {mean: 10, cv: 35%}", "is a percentage; write it as a proportion, 0.35"),
        ("n: 10", "n: 2.5", "give a whole number"),
        ("n: 10", "n: ", "has no value"),
        ("n: 10", "n: {mean: 10}", "design.n.cv: is required"),
        ("n: 10", "n: [1, 2]", "has length 2, but the design has 8 clusters"),
        ("n: 10", "n: 10, icc: 0.1", "did you mean 'variance.icc'?"),
        ("n: 10", "n: !!python/object/apply:os.getcwd []", "is not allowed"),
        ("cluster: 0.1", "icc: 0.1", "mixes two forms"),
        ("residual: 2", "residual: 0", "above 0"),
        ("{average", "{curves: [[1], [2]], average", "conflicts with effect.curves"),
        ("{average", "{interaction: 1, average", "no cluster-period has two interventions"),
        ("concurrent", "factorial, lag: 4", "no cluster reaches its second intervention"),
        ("effect:", "models: [A, A]\neffect:", "give each its own label"),
        ("effect:", "models: {name: B, interaction: yes}\neffect:", "only Model A"),
        ("effect:", "estimands: exposure_3_2\neffect:", "is not an estimand"),
        ("effect:", "vary: {design.n: []}\neffect:", "is an empty list"),
        ("effect:", "vary: {desing.n: [1, 2]}\neffect:", "bad.yaml:3: desing"),
        ("effect: {average: [0.1, 0.2]}", "", "effect.average: is required"),
        (BASE, "", "not a scenario file"),
    ],
)
def test_one_mistake(old, new, expected):
    assert expected in error_for(BASE.replace(old, new))


@pytest.mark.parametrize(
    ("option", "expected"),
    [
        ("design.n", "write key=value"),
        ("design.m=3", "(--set): design.m"),
        ("alpha=0,05", "decimal comma"),
    ],
)
def test_a_mistaken_set_option(option, expected):
    assert expected in error_for(BASE, "--set", option)


BOMB = "a0: &a0 [x, x, x, x, x, x, x, x]\n" + "".join(
    f"a{i}: &a{i} [{', '.join([f'*a{i - 1}'] * 8)}]\n" for i in range(1, 10)
)


@pytest.mark.parametrize(
    "text",
    [
        BASE + BOMB,
        BASE + "aim: &loop [*loop]\n",
        BASE + "aim: " + "[" * 100_000,
        BASE + "#" * 2_000_000,
        BASE
        + "vary: {"
        + ", ".join(f"{key}: {[*range(2, 202)]}" for key in ("seed", "design.n", "replicates"))
        + "}",
        BASE.replace("periods: 5", "periods: 1e9"),
        BASE.replace("n: 10", "n: 1000000"),
        BASE.replace("n: 10", "n: 10, clusters_per_sequence: 5000"),
    ],
    ids=["aliases", "cycle", "nesting", "file", "grid", "periods", "people", "clusters"],
)
def test_limits(text):
    assert "limit" in error_for(text)


@pytest.mark.parametrize(
    ("overrides", "expected"),
    [
        (
            {"design.type": "supplementation"},
            "confounded: intervention 1 at exposure 2.*intervention 2 at exposure 1",
        ),
        (
            custom(["0 0 1 1"], {"design.clusters_per_sequence": 4}),
            "confounded: intervention 1, period 3, period 4",
        ),
        ({"estimands": "exposure_4"}, "longest observed exposure time is 3"),
        (custom(["0 1 . 1", "0 0 0 1"]), "no cell observes intervention 1 at exposure 2"),
        ({"models": {"name": "A", "interaction": True}}, "no cell has two interventions"),
        (custom(["1 1", "0 0"], {"models": "A"}), "cluster variance is not estimable"),
    ],
)
def test_what_the_design_cannot_identify_is_refused(overrides, expected):
    with pytest.raises(swsim.NotEstimableError, match=expected):
        swsim.run(SMALL, "out", overrides=overrides)


@pytest.mark.parametrize(
    ("sequences", "expected"),
    [
        (["0 1 1", "0 2 . 0"], "sequence 2 has 4 periods"),
        (["0 1 x", "0 0 1"], "sequence 1, period 3 is 'x'"),
        (["0 1 1", "0 0 3"], "without gaps"),
        ("absent.csv", "absent.csv: no such file"),
    ],
)
def test_faulty_sequences(sequences, expected):
    with pytest.raises(swsim.InputError, match=expected):
        swsim.simulate(SMALL, overrides=custom(sequences))


def test_a_missing_file():
    assert "no such file" in cli("power", "absent.yaml", status=2).stderr


def test_a_missing_design_type_lists_every_design():
    designs = "single, concurrent, factorial, supplementation, custom"
    with pytest.raises(swsim.InputError, match=designs):
        swsim.power(SMALL, overrides={"design": {"periods": 4, "n": 5}})
