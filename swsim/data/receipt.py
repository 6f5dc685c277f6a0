"""Who actually received each intervention."""

from collections.abc import Sequence

import numpy as np

from swsim.arrays import Floats
from swsim.data.reading.columns import DataColumn
from swsim.data.reading.numbers import read_numbers
from swsim.errors import InputError, counted, listing
from swsim.messages import option


def read_receipt(
    columns: Sequence[DataColumn], interventions: Sequence[str], mark: str | None
) -> Floats:
    """Return `Trial.received`. A row that stands for several people may give their share."""
    if len(columns) != len(interventions):
        raise InputError(
            f"{option('received')} names {counted(len(columns), 'column')}; give one for each "
            f"intervention, in this order: {listing(interventions)}"
        )
    remedy = "write 1 or yes for those who received it, and 0 or no for the others"
    receipt = [read_numbers(column, mark, remedy) for column in columns]
    for column, values in zip(columns, receipt, strict=True):
        if (is_outside := (values < 0) | (values > 1)).any():
            raise column.error_at(is_outside, f"is not from 0 to 1; {remedy}")
        if np.ptp(values) == 0:
            raise InputError(
                f"column '{column.name}' is {values[0]:g} for everybody, so the schedule does not "
                f"move receipt, and there are no compliers; {remedy}"
            )
    return np.column_stack(receipt)
