"""Tables of exact bias, weights and power."""

from collections.abc import Iterator, Sequence

import pandas as pd

from swsim.planning.power import Test
from swsim.report.labels import cell_text, describe, scenario_columns, split, varying
from swsim.report.table import Column, Table, decimals_for, fixed


def _table(title: str, frame: pd.DataFrame, body: Sequence[Column], notes: Sequence[str]) -> Table:
    """Settings that all rows share go in the title, and the others in columns."""
    names = [*scenario_columns(frame), *[name for name in ("model", "estimand") if name in frame]]
    shown = varying(frame, names)
    shared = describe(frame.iloc[0], [name for name in names if name not in shown])
    keys = [
        Column(name, [cell_text(value) for value in frame[name]])
        for name in [*shown, "intervention"]
    ]
    return Table(f"{title}: {shared}", [*keys, *body], notes)


def _numbers(frame: pd.DataFrame, names: Sequence[str], decimals: int) -> list[Column]:
    return [Column(name, fixed(frame[name], decimals), numeric=True) for name in names]


def bias_table(biases: pd.DataFrame, warnings: Sequence[str]) -> Table:
    decimals = decimals_for([biases["truth"].abs().max()], digits=3)
    body = _numbers(biases, ["truth", "expected", "bias"], decimals)
    notes = ["expected: the mean of the constant-effect estimate (Model A), with known variances."]
    if any(warnings):
        body.append(Column("warning", warnings))
    if any("negative" in warning for warning in warnings):
        notes.append(
            "negative weights: a larger effect at some exposure times lowers the estimate."
        )
    return _table("Bias of Model A", biases, body, notes)


def weight_tables(weights: pd.DataFrame) -> Iterator[Table]:
    """H transposed, so that long trials run down the page."""
    for part in split(weights, ["scenario"]):
        estimates = split(part, ["intervention"])
        columns = [
            Column("effect of", list(estimates[0]["effect_of"])),
            Column("exposure", fixed(estimates[0]["exposure"], 0), numeric=True),
        ]
        columns += [
            Column(f"in estimate {rows['intervention'].iloc[0]}", fixed(rows["weight"], 4), True)
            for rows in estimates
        ]
        yield Table(f"Weights H: {describe(part.iloc[0], scenario_columns(part))}", columns)


def power_table(powers: pd.DataFrame, test: Test, answer: str | None, target: float) -> Table:
    """`answer` names the column that was solved for, if any."""
    body = _numbers(powers, ["truth", "expected", "se"], decimals_for(powers["se"], digits=3))
    body.append(Column("power %", fixed(100 * powers["power"], 1), numeric=True))
    reference = "a normal reference"
    if test.df or test.reference == "t":
        reference = f"a t reference on {test.df or 'clusters - interventions - 1'} df"
    notes = [f"Two-sided, with {reference}" + ", Bonferroni-adjusted" * test.bonferroni + "."]
    if (powers["expected"] != powers["truth"]).any():
        notes.append("Where expected differs from truth, power is that of a biased estimate.")
    if answer is None:
        return _table("Power", powers, body, notes)
    found = ["none" if pd.isna(value) else f"{value:.10g}" for value in powers[answer].round(4)]
    if "none" in found:
        notes.append("none: the target cannot be reached, and the row gives the ceiling.")
    title = f"Smallest {answer} for {100 * target:g}% power"
    return _table(title, powers.drop(columns=answer), [Column(answer, found, True), *body], notes)
