"""A scenario's results as tidy tables."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from swsim.arrays import Floats, Ints
from swsim.models.fits import BOUNDARY, FAILED, STATUSES
from swsim.scenario.scenario import Scenario
from swsim.study.performance import measures
from swsim.study.replicate import DF, ESTIMATE, FIELDS, P_VALUE, STATUS, rows_of

ROW_COLUMNS = ["model", "interval", "intervention", "estimand"]
SCALE = "scale"
SUBGROUP = "subgroup"
LAST_COLUMNS = [SCALE, SUBGROUP]  # they follow every column of the earlier releases


def replicates_frame(scenario: Scenario, numbers: Ints, values: Floats) -> pd.DataFrame:
    rows = pd.DataFrame(identities(scenario))
    flat = values.reshape(-1, len(FIELDS))
    columns: dict[str, Any] = {**scenario.columns, "replicate": np.repeat(numbers, len(rows))}
    columns |= {
        str(name): np.tile(column.to_numpy(), len(numbers)) for name, column in rows.items()
    }
    columns |= dict(zip(("estimate", "se", "ci_lower", "ci_upper"), flat.T, strict=False))
    columns["status"] = np.array(STATUSES)[flat[:, STATUS].astype(int)]
    for name in LAST_COLUMNS:
        columns[name] = columns.pop(name)
    columns |= {"df": flat[:, DF], "p_value": flat[:, P_VALUE]}
    return pd.DataFrame(columns)


def performance_records(scenario: Scenario, values: Floats) -> list[dict[str, Any]]:
    rows = identities(scenario)
    values = values.reshape(-1, len(rows), len(FIELDS))
    hypothesis = scenario.hypothesis
    margins = [
        hypothesis if hypothesis and hypothesis.applies_to(r.target) else None
        for r in rows_of(scenario)
    ]
    records = []
    for index, (row, reference_index) in enumerate(zip(rows, _references(rows), strict=True)):
        status = values[:, index, STATUS]
        usable = values[status != FAILED]
        reference = np.full(len(usable), np.nan)
        if reference_index is not None:
            reference = usable[:, reference_index, ESTIMATE]
        estimate, se, lower, upper = usable[:, index, :STATUS].T
        record = scenario.columns | row
        record["n_used"] = len(usable)
        record["n_failed"] = len(status) - len(usable)
        record["n_boundary"] = int((status == BOUNDARY).sum())
        record |= measures(row["truth"], estimate, se, lower, upper, reference, margins[index])
        for name in LAST_COLUMNS:
            record[name] = record.pop(name)
        records.append(record)
    return records


def identities(scenario: Scenario) -> list[dict[str, Any]]:
    """Return what each row of its results is of, with its truth on its own scale."""
    records = []
    truth = cache(scenario.truth)  # which a model's intervals share
    for row in rows_of(scenario):
        scale = scenario.scale_of(row.model)
        names = (row.model, row.interval, row.target.label, row.target.estimand.name)
        record: dict[str, Any] = dict(zip(ROW_COLUMNS, names, strict=True))
        record["truth"] = truth(row.model, row.target)
        records.append(record | {SCALE: scale.name, SUBGROUP: row.target.subgroup()})
    return records


def newest_columns_last(frame: pd.DataFrame) -> pd.DataFrame:
    last = [name for name in LAST_COLUMNS if name in frame]
    return frame[[*frame.columns.drop(last), *last]]


def _references(rows: Sequence[Mapping[str, Any]]) -> list[int | None]:
    """Return the row whose precision each is compared with: that of the same quantity, from the
    first model on its scale. A later model that is alone on its scale has none."""
    models = defaultdict(list)
    for row in rows:
        models[row[SCALE]].append(row["model"])

    def quantity(row: Mapping[str, Any]) -> tuple[object, ...]:
        names = (str(row[name]) for name in (SCALE, "intervention", "estimand", SUBGROUP))
        return *names, f"{row['truth']:z.10f}"

    first = {}
    for index, row in enumerate(rows):
        on_scale = models[row[SCALE]]
        has_rivals = len(set(on_scale)) > 1 or row["model"] == rows[0]["model"]
        if row["model"] == on_scale[0] and has_rivals:
            first[quantity(row)] = index
    return [first.get(quantity(row)) for row in rows]
