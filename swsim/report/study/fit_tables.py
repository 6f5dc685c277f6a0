"""Tables of the fits themselves: their variances and likelihoods, and which model was chosen."""

import pandas as pd

from swsim.report.labels import split
from swsim.report.study.keys import Keys
from swsim.report.table import Column, Table, decimals_for, fixed

_BRACKETS = "Monte Carlo SEs are in brackets."


def fits_table(keys: Keys, summary: pd.DataFrame) -> Table:
    columns = _settings(keys, summary["scenario"])
    columns += [Column(name.capitalize(), list(summary[name])) for name in ("model", "quantity")]
    decimals = [min(decimals_for([error], least=1), 6) for error in summary["mean_mcse"]]
    for name, header in (("mean", "Mean"), ("sd", "SD"), ("bias", "Bias")):
        if name == "bias":
            truths = ["" if pd.isna(truth) else f"{truth:.4g}" for truth in summary["truth"]]
            columns.append(Column("Truth", truths, numeric=True))
        cells = map(_with_error, summary[name], summary[f"{name}_mcse"], decimals)
        columns.append(Column(header, list(cells), numeric=True))
    columns.append(Column("Fits", fixed(summary["n_used"], 0), numeric=True))
    note = (
        f"{_BRACKETS} The truth is the value that the scenario states, even for a model that "
        "leaves out a random effect or a covariate, and so takes its variation for another's."
    )
    return Table("Variances and likelihoods of the fits", columns, [note])


def chosen_tables(keys: Keys, chosen: pd.DataFrame) -> list[Table]:
    """Return a table for each selection, of how often it chose each model."""
    tables = []
    for rows in split(chosen, ["model"]):
        numbers = rows["scenario"].drop_duplicates()
        columns = _settings(keys, numbers)
        for part in split(rows, ["candidate"]):
            shares = 100 * part.set_index("scenario").reindex(numbers)[["share", "share_mcse"]]
            cells = [_with_error(share, error, 1) for share, error in shares.to_numpy()]
            columns.append(Column(keys.phrase("model", part["candidate"].iloc[0]), cells, True))
        title = f"How often each model was chosen (%): {rows['model'].iloc[0]}"
        tables.append(Table(title, columns, [_BRACKETS]))
    return tables


def _settings(keys: Keys, numbers: pd.Series) -> list[Column]:
    scenarios = keys.performance.drop_duplicates("scenario").set_index("scenario", drop=False)
    rows = scenarios.loc[numbers.to_numpy()]
    return [
        Column(keys.label(key), [keys.level(key, value) for value in rows[key]])
        for key in keys.of_scenarios
    ]


def _with_error(value: float, error: float, decimals: int) -> str:
    text, bracketed = fixed([value, error], decimals)
    return f"{text} ({bracketed})" if text and bracketed else text
