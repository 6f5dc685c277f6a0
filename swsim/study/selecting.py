"""Which of a selection's candidates each replicate favours."""

from collections.abc import Mapping

import numpy as np

from swsim.arrays import Floats, Ints
from swsim.scenario.selection import TEST, Selection

CHOSEN = "chosen: "  # before a candidate's label, the quantity that is 1 where it is chosen
OBSERVATIONS = "observations fitted"  # a quantity that is kept only until the choice is made
NO_CHOICE = -1


def choices(
    selection: Selection, quantities: Mapping[tuple[str, str], Floats], count: int, alpha: float
) -> Ints:
    """Return each replicate's candidate by position, with a tie going to the first.

    There is NO_CHOICE if a fit of any failed, or if they were fitted to different numbers of rows.
    """

    def of_each(name: str) -> Floats:
        missing = np.full(count, np.nan)
        return np.array([quantities.get((label, name), missing) for label in selection.candidates])

    loglik = of_each("loglik")
    if selection.by == TEST:
        from scipy.special import chdtrc  # slow to import

        parameters = np.round(of_each("aic") / 2 + loglik)
        statistic = np.maximum(2 * (loglik[1] - loglik[0]), 0)
        chosen = (chdtrc(parameters[1] - parameters[0], statistic) < alpha).astype(np.int64)
    else:
        chosen = of_each(selection.by).argmin(axis=0)
    are_comparable = ~np.isnan(loglik).any(axis=0) & (np.ptp(of_each(OBSERVATIONS), axis=0) == 0)
    return np.where(are_comparable, chosen, NO_CHOICE)
