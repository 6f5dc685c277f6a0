"""Tables of exact bias, weights and power."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import pandas as pd

from swsim.planning.power import Test
from swsim.report.labels import (
    cell_text,
    describe,
    intervention_column,
    scenario_columns,
    split,
    varying,
)
from swsim.report.table import WIDTH, Column, Table, decimals_for, fixed


def _tables(
    title: str, frame: pd.DataFrame, body: Sequence[Column], notes: Sequence[str]
) -> list[Table]:
    """Settings that vary get columns while there is room. The others go in the titles."""
    names = [*scenario_columns(frame), *[name for name in ("model", "estimand") if name in frame]]
    keys = {
        name: Column(name, [cell_text(value) for value in frame[name]])
        for name in varying(frame, names)
    } | {"intervention": intervention_column(frame)}
    sections = []
    while len(keys) > 2 and Table("", [*keys.values(), *body]).width > WIDTH:
        sections.append(min(list(keys)[:-1], key=lambda name: frame[name].nunique(dropna=False)))
        del keys[sections[-1]]
    tables = [
        Table(
            f"{title}: {describe(rows.iloc[0], [name for name in names if name not in keys])}",
            [replace(c, cells=[c.cells[i] for i in rows.index]) for c in [*keys.values(), *body]],
        )
        for rows in split(frame.reset_index(drop=True), sections)
    ]
    return [*tables[:-1], replace(tables[-1], footnotes=notes)]


def _numbers(frame: pd.DataFrame, names: Sequence[str], decimals: int) -> list[Column]:
    return [Column(name, fixed(frame[name], decimals), numeric=True) for name in names]


def bias_tables(biases: pd.DataFrame, warnings: Sequence[str]) -> list[Table]:
    decimals = decimals_for([biases["truth"].abs().max()], digits=3)
    body = _numbers(biases, ["truth", "expected", "bias"], decimals)
    notes = ["expected: the mean of the constant-effect estimate (Model A), with known variances."]
    if any(warnings):
        body.append(Column("warning", warnings))
    if any("negative" in warning for warning in warnings):
        notes.append(
            "negative weights: a larger effect at some exposure times lowers the estimate."
        )
    return _tables("Bias of Model A", biases, body, notes)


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


def power_tables(
    powers: pd.DataFrame, test: Test, answer: str | None, target: float
) -> list[Table]:
    """`answer` names the column that was solved for, if any."""
    body = _numbers(powers, ["truth", "expected", "se"], decimals_for(powers["se"], digits=3))
    body.append(Column("power %", fixed(100 * powers["power"], 1), numeric=True))
    if "rejection" in powers:
        rates = (fixed(100 * powers[name], 1) for name in ("rejection", "rejection_mcse"))
        cells = [f"{rate} ({error})" if rate else "" for rate, error in zip(*rates, strict=True)]
        body.append(Column("simulated % (SE)", cells, numeric=True))
    reference = "a normal reference"
    if test.df or test.reference == "t":
        reference = f"a t reference on {test.df or 'clusters - interventions - 1'} df"
    notes = [
        f"Two-sided, with {reference}" + ", Bonferroni-adjusted" * test.bonferroni + ". "
        "The analysis is taken to allow for every variance in the scenario."
    ]
    if (powers["expected"] != powers["truth"]).any():
        notes.append("Where expected differs from truth, power is that of a biased estimate.")
    if answer is None:
        return _tables("Power", powers, body, notes)
    found = ["none" if pd.isna(value) else f"{value:.10g}" for value in powers[answer].round(4)]
    if "none" in found:
        notes.append("none: the target cannot be reached, and the row gives the ceiling.")
    title = f"Smallest {answer} for {100 * target:g}% power"
    return _tables(title, powers.drop(columns=answer), [Column(answer, found, True), *body], notes)
