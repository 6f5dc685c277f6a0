"""A scenario's results as tidy tables."""

from typing import Any

import numpy as np
import pandas as pd

from swsim.arrays import Floats, Ints
from swsim.models.fits import BOUNDARY, FAILED, STATUSES
from swsim.scenario.scenario import Scenario
from swsim.study.performance import measures
from swsim.study.replicate import ESTIMATE, FIELDS, STATUS, Row, rows_of
from swsim.trial.true_values import true_value

ROW_COLUMNS = ["model", "interval", "intervention", "estimand"]


def replicates_frame(scenario: Scenario, numbers: Ints, values: Floats) -> pd.DataFrame:
    rows: Any = pd.DataFrame([_identify(scenario, row) for row in rows_of(scenario)])
    flat = values.reshape(-1, len(FIELDS))
    return pd.DataFrame(
        {
            **scenario.columns,
            "replicate": np.repeat(numbers, len(rows)),
            **{name: np.tile(column.to_numpy(), len(numbers)) for name, column in rows.items()},
            **dict(zip(("estimate", "se", "ci_lower", "ci_upper"), flat.T, strict=False)),
            "status": np.array(STATUSES)[flat[:, STATUS].astype(int)],
        }
    )


def performance_records(scenario: Scenario, values: Floats) -> list[dict[str, Any]]:
    rows = rows_of(scenario)
    values = values.reshape(-1, len(rows), len(FIELDS))
    first_model = {row.target: i for i, row in enumerate(rows) if row.model == rows[0].model}
    records = []
    for index, row in enumerate(rows):
        status, identity = values[:, index, STATUS], _identify(scenario, row)
        usable = values[status != FAILED]
        reference = np.full(len(usable), np.nan)
        if row.target in first_model:
            reference = usable[:, first_model[row.target], ESTIMATE]
        estimate, se, lower, upper = usable[:, index, :STATUS].T
        records.append(
            scenario.columns
            | identity
            | {
                "n_used": len(usable),
                "n_failed": len(status) - len(usable),
                "n_boundary": int((status == BOUNDARY).sum()),
            }
            | measures(identity["truth"], estimate, se, lower, upper, reference)
        )
    return records


def _identify(scenario: Scenario, row: Row) -> dict[str, Any]:
    names = (row.model, row.interval, row.target.label, row.target.estimand.name)
    truth = true_value(row.target, scenario.mechanism)
    return {**dict(zip(ROW_COLUMNS, names, strict=True)), "truth": truth}
