"""An allocation, and the balance that it reached."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from swsim.allocation.lottery import Lottery
from swsim.allocation.record import Allocation
from swsim.report.labels import plain_table
from swsim.report.table import Table


def allocation_tables(allocation: Allocation) -> Iterator[Table]:
    lottery = allocation.lottery
    assert lottery is not None
    frame = allocation.frame
    if any(lottery.strata):
        frame["stratum"] = lottery.strata
    within = " within strata" if any(lottery.strata) else ""
    how = (
        f"Drawn evenly from {_count(lottery.possible.distinct)} deals{within}, with the seed "
        f"{lottery.seed}."
    )
    if lottery.balance:
        among = "all" if lottery.is_enumerated else "a sample of"
        how = (
            f"Drawn evenly from the {len(lottery.accepted):,} best balanced of {among} "
            f"{len(lottery.candidates):,} deals{within}, with the seed {lottery.seed}."
        )
    yield plain_table("Allocation", frame.sort_values("sequence", kind="stable"), [how])
    if lottery.balance:
        yield _balance_table(allocation, lottery)


def _count(number: int) -> str:
    return f"{number:,}" if number < 10**12 else f"over 10^{len(str(number)) - 1}"


def _balance_table(allocation: Allocation, lottery: Lottery) -> Table:
    treated = allocation.schedule.treated[allocation.sequence]
    periods = {
        "control": (~treated.any(axis=2) & allocation.schedule.observed[allocation.sequence]).sum(
            axis=1
        )
    }
    periods |= {f"intervention {k}": own.sum(axis=0) for k, own in enumerate(treated.T, start=1)}
    rows = []
    for name, values in lottery.columns.items():
        row = {"column": name, "all sites": values.mean()}
        for arm, counts in periods.items():
            if counts.any():
                row[arm] = np.average(values, weights=counts)
        rows.append(row)
    score = float(lottery.scores(allocation.sequence[None])[0])
    note = (
        f"Means over the cluster-periods of each condition. This deal's imbalance is {score:.3g}. "
        f"Those accepted reach {lottery.threshold:.3g}, and all deals average "
        f"{lottery.candidate_scores.mean():.3g}."
    )
    return plain_table("Balance", pd.DataFrame(rows), [note])
