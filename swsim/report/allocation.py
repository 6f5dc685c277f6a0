"""An allocation, and the balance that it reached."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from swsim.allocation.randomisation import Randomisation
from swsim.allocation.record import Allocation
from swsim.report.labels import plain_table
from swsim.report.table import Table


def allocation_tables(allocation: Allocation) -> Iterator[Table]:
    randomisation = allocation.randomisation
    assert randomisation is not None
    frame = allocation.frame
    if any(randomisation.strata):
        frame["stratum"] = randomisation.strata
    within = " within strata" if any(randomisation.strata) else ""
    how = (
        f"Drawn at random from {_count(randomisation.possible.distinct)} allocations{within}, "
        f"with the seed {randomisation.seed}."
    )
    if randomisation.balance:
        among = "all" if randomisation.is_enumerated else "a sample of"
        how = (
            f"Drawn at random from the {len(randomisation.accepted):,} best balanced of {among} "
            f"{len(randomisation.candidates):,} allocations{within}, "
            f"with the seed {randomisation.seed}."
        )
    footnotes = [how]
    if not allocation.schedule.observed.all():
        footnotes.append(
            "A start is the first period that is analysed as treated. Any transition, such as "
            "training, comes before it."
        )
    yield plain_table("Allocation", frame.sort_values("sequence", kind="stable"), footnotes)
    if randomisation.balance:
        yield _balance_table(allocation, randomisation)


def _count(number: int) -> str:
    return f"{number:,}" if number < 10**12 else f"over 10^{len(str(number)) - 1}"


def _balance_table(allocation: Allocation, randomisation: Randomisation) -> Table:
    treated = allocation.schedule.treated[allocation.sequence]
    periods = {
        "control": (~treated.any(axis=2) & allocation.schedule.observed[allocation.sequence]).sum(
            axis=1
        )
    }
    periods |= {f"intervention {k}": own.sum(axis=0) for k, own in enumerate(treated.T, start=1)}
    rows = []
    for name, values in randomisation.columns.items():
        row = {"column": name, "all sites": values.mean()}
        for arm, counts in periods.items():
            if counts.any():
                row[arm] = np.average(values, weights=counts)
        rows.append(row)
    score = float(randomisation.scores(allocation.sequence[None])[0])
    note = (
        f"Means over the cluster-periods of each condition. "
        f"This allocation's imbalance is {score:.3g}. "
        f"Those accepted reach {randomisation.threshold:.3g}, and all allocations average "
        f"{randomisation.candidate_scores.mean():.3g}."
    )
    return plain_table("Balance", pd.DataFrame(rows), [note])
