"""Separated trials (see `core/separation.py`), as the kernels take them.

A separated row keeps a negligible weight and an ordinary outcome, so it adds nothing and its
predictor stays finite. A column that only such rows inform is *held*: 1 is added to its
information. That gives a generalised inverse, so no contrast that the other rows identify changes.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from swsim.arrays import Bools, Floats
from swsim.design.trial import Trial
from swsim.models.fits import Reasons
from swsim.models.terms import ModelTerms, terms_of
from swsim.outcomes.binary_or_count import BinaryOrCount

if TYPE_CHECKING:
    from swsim.models.core.separation import Separation

_SHORT_OF_ONE = 0.99
NEGLIGIBLE = 1e-30
_ORDINARY = 0.5  # a possible risk or rate


def separation_in(terms: ModelTerms, trial: Trial, cell_means: Floats) -> "Separation | None":
    """Return a trial's separation, or None unless some of its cells are separated.

    Where only a covariate separates rows, a kernel does not converge, and the core takes over.
    """
    family = terms.model.family
    if not isinstance(family, BinaryOrCount) or not family.has_extremes(cell_means):
        return None
    if is_surely_unseparated(terms, cell_means):
        return None
    from swsim.models.core import separation  # slow to import
    from swsim.models.core.rows import Rows

    direction = separation.separated(terms.fixed, cell_means, terms.model.link)
    if not direction.any():
        return None
    rows = Rows(terms_of(trial.layout, terms.model), trial)
    if trial.covariates:
        return separation.separation_of(rows, trial.outcome, terms.model.link)
    return separation.separation_along(rows, direction[rows.cell])


def is_surely_unseparated(terms: ModelTerms, cell_means: Floats) -> Bools:
    """Return, for cell means (..., cells), whether the mixed cells alone identify every column.

    They do if the other cells' leverages add up to less than 1.
    """
    link = terms.model.family.link
    is_extreme = (cell_means <= link.lowest) | (cell_means >= link.highest)
    return np.asarray(is_extreme @ terms.leverages < _SHORT_OF_ONE)


def is_wholly(separation: "Separation | None") -> bool:
    """Whether no row is left to fit."""
    return separation is not None and bool(separation.direction.all())


def silenced(
    separation: "Separation | None", outcome: Floats, weights: Floats
) -> tuple[Floats, Floats]:
    """Return the rows' outcomes and weights, with those of separated rows replaced."""
    if separation is None:
        return outcome, weights
    is_separated = separation.direction != 0
    return np.where(is_separated, _ORDINARY, outcome), np.where(is_separated, NEGLIGIBLE, weights)


class Separations:
    """The separation of each sample of a batch.

    Attributes
    ----------
    held
        (samples, columns) 1 for a column that is held, and otherwise 0. The columns are the
        kernel's, of which the fixed ones are the last.
    """

    def __init__(self, separations: Sequence["Separation | None"], columns: int) -> None:
        self._separations = {k: each for k, each in enumerate(separations) if each is not None}
        self.held = np.zeros((len(separations), columns))
        for sample, separation in self._separations.items():
            self.held[sample, -len(separation.free) :] = ~separation.free

    def reasons_unknown(self, contrasts: Floats) -> Reasons:
        """Return (samples, contrasts), as `Estimator.reasons_unknown` does."""
        reasons = np.full((len(self.held), len(contrasts)), "", dtype=object)
        for sample, separation in self._separations.items():
            reasons[sample] = [separation.why_unknown(contrast) for contrast in contrasts]
        return reasons

    def without_held(self, covariance: Floats) -> Floats:
        """Return the coefficients' covariance with zeros for those held, as the core has it."""
        free = 1 - self.held[:, -covariance.shape[1] :]
        return np.asarray(covariance * free[:, :, None] * free[:, None, :])
