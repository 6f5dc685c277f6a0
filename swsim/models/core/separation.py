"""Separation: rows whose fitted mean goes to 0 or 1, as some coefficients go to infinity.

The likelihood rises for ever along a direction that leaves the rows with mixed outcomes alone,
lowers only rows with no events, and raises only rows with nothing else. In the limit those rows
add nothing. A contrast that the other rows identify still has a finite estimate.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from swsim.arrays import Bools, Floats
from swsim.errors import listing
from swsim.models.core.equations import scaled
from swsim.models.core.rows import Rows
from swsim.models.failures import Cause, Reason
from swsim.models.rank import aliases_of, independent_columns, triangle_of
from swsim.outcomes.links import Link

Matrix = Floats | sparse.csr_array
_ROWS_AT_ONCE = 50_000
_MOST_REWEIGHTINGS = 6
_SHORT_OF_ONE = 0.9  # by far more than rounding


@dataclass(frozen=True, eq=False)
class Separation:
    direction: Floats  # (rows,) −1 where the mean goes to 0, 1 where it goes to 1, and else 0
    free: Bools  # (columns,) those that the other rows identify
    aliases: Floats  # (columns, the rest) changes of coefficients that those rows cannot see
    cause: str  # empty if there is no separation

    def why_unknown(self, contrast: Floats) -> str:
        """Return the cause if the contrast has no finite estimate, and otherwise ""."""
        involved = np.abs(contrast @ self.aliases[: len(contrast)]) > 1e-7
        return self.cause if involved.any() else ""

    def inverse(self, information: Floats) -> Floats:
        """Return the inverse on the free columns, with zeros for the others."""
        if self.free.all():
            return np.asarray(np.linalg.inv(information), dtype=float)
        free = np.ix_(self.free, self.free)
        inverse = np.zeros_like(information)
        inverse[free] = np.linalg.inv(information[free])
        return inverse


def separation_of(rows: Rows, outcome: Floats, link: Link) -> Separation:
    """Return which rows are separated, and why. `outcome` has a mean for each row."""
    if rows.terms.model.family.has_residual:
        direction = np.zeros(len(outcome))
    elif rows.covariates or rows.by_cell:
        direction = separated(rows.fixed, outcome, link)
    else:  # every column is constant within cells
        by_cell = rows.trial.by_cell(outcome)
        direction = separated(rows.terms.fixed, by_cell, link)[rows.cell]
    return separation_along(rows, direction)


def separation_along(rows: Rows, direction: Floats) -> Separation:
    """Return what follows from `separated`'s answer for these rows."""
    if not direction.any():
        return Separation(direction, np.ones(rows.columns, bool), np.empty((rows.columns, 0)), "")
    others = rows.fixed[direction == 0]
    triangle = np.zeros((1, rows.columns))
    for first in range(0, others.shape[0], _ROWS_AT_ONCE):
        part = others[first : first + _ROWS_AT_ONCE].toarray()
        triangle = triangle_of(np.vstack([triangle, part]))
    free = independent_columns(triangle)
    aliases = aliases_of(triangle, free)
    return Separation(direction, free, aliases, _cause(rows, direction, aliases))


def separated(fixed: Matrix, outcome: Floats, link: Link) -> Floats:
    """Return `Separation.direction`. One linear programme need not move every row that can be
    moved, so it is repeated on those that are left."""
    extreme = np.zeros(len(outcome))
    extreme[outcome <= link.lowest] = -1.0
    extreme[outcome >= link.highest] = 1.0
    direction = np.zeros(len(outcome))
    if not extreme.any() or _has_full_rank(fixed[extreme == 0]):
        return direction

    # Most separation is of whole columns, such as a period with no events, and needs no programme.
    sizes = abs(fixed) if isinstance(fixed, sparse.csr_array) else np.abs(fixed)
    while (moved := _moved_by_one_column(fixed, sizes, extreme, direction == 0)).any():
        direction[moved] = extreme[moved]
    left = direction == 0
    seen = sizes.T @ left > 0
    if not extreme[left].any() or _has_full_rank(fixed[extreme == 0][:, seen]):
        return direction

    matrix = sparse.csr_array(fixed)
    matrix = matrix @ sparse.diags_array(1 / abs(matrix).max(axis=0).toarray().ravel())
    if _is_balanced(matrix[left][:, seen], extreme[left]):
        return direction
    while True:
        rest = np.flatnonzero(direction == 0)
        rest = rest[_moved_rows(matrix[rest], extreme[rest])]
        if not rest.size:
            return direction
        direction[rest] = extreme[rest]


def _moved_by_one_column(fixed: Matrix, sizes: Matrix, extreme: Floats, left: Bools) -> Bools:
    """Return the rows, of those `left`, that are in a column which moves all its rows their way.

    `sizes` holds the absolute values of `fixed`.
    """
    their_way = np.abs(fixed.T @ (extreme * left))
    in_all = sizes.T @ left
    return np.asarray(left & (sizes @ (their_way >= (1 - 1e-12) * in_all) > 0))


def _has_full_rank(matrix: Matrix) -> bool:
    if isinstance(matrix, sparse.csr_array):
        products = (matrix.T @ matrix).toarray()
    else:
        products = matrix.T @ matrix
    lengths = np.sqrt(np.diag(products)) + 1e-300
    return bool(np.linalg.eigvalsh(products / lengths / lengths[:, None])[0] > 1e-9)


def _is_balanced(matrix: sparse.csr_array, extreme: Floats) -> bool:
    """Whether there is a quick proof that no row is separated, which spares a linear programme.

    The proof is a vector r with X'r = 0 that has the sign of every extreme row: a direction that
    moved none of them the wrong way could then move none at all. Weighted residuals of those
    signs on X are one, if no fitted value reaches its sign. Otherwise such rows get less weight.
    """
    weights = np.ones(len(extreme))
    for _ in range(_MOST_REWEIGHTINGS):
        weighted = scaled(matrix, weights).T
        try:
            coefficients = np.linalg.solve((weighted @ matrix).toarray(), weighted @ extreme)
        except np.linalg.LinAlgError:
            return False
        reached = extreme * (matrix @ coefficients)
        if reached.max() < _SHORT_OF_ONE:
            return True
        weights *= np.exp(-np.clip(reached, -2, 2))
    return False


def _moved_rows(matrix: sparse.csr_array, extreme: Floats) -> Bools:
    """Maximise the extreme rows' total movement, with none moving the wrong way."""
    from scipy.optimize import linprog  # slow to import

    if not extreme.any():
        return np.zeros(len(extreme), dtype=bool)
    signed = sparse.csr_array(sparse.diags_array(extreme) @ matrix)
    moving = signed[extreme != 0]
    staying = matrix[extreme == 0]
    result = linprog(
        -moving.sum(axis=0),
        A_ub=-moving,
        b_ub=np.zeros(moving.shape[0]),
        A_eq=staying,
        b_eq=np.zeros(staying.shape[0]),
        bounds=(-1, 1),
    )
    if result.x is None:
        return np.zeros(len(extreme), dtype=bool)
    return np.asarray(signed @ result.x > 1e-6)


def _cause(rows: Rows, direction: Floats, aliases: Floats) -> str:
    """Name the largest groups of rows that are wholly separated, until all such rows are named."""
    groups = [(name, own) for name, own in _groups(rows) if own.any() and direction[own].all()]
    groups.sort(key=lambda group: -int(group[1].sum()))
    parts = []
    for sign, words in ((-1, "no events"), (1, "only events")):
        unnamed = direction == sign
        names = []
        for name, own in groups:
            if (direction[own] == sign).all() and unnamed[own].any():
                names.append(name)
                unnamed &= ~own
        if unnamed.any():
            involved = np.abs(aliases).max(axis=1, initial=0) > 1e-7
            columns = np.array([*rows.terms.names_with(rows.trial.labels), *rows.covariates])[
                involved
            ]
            names.append(f"rows singled out by {listing(columns[::-1], 4)}")
        if names:
            parts.append(f"{words} in {listing(names, 6)}")
    return Reason(Cause.SEPARATION, "separation: " + "; ".join(parts))


def _groups(rows: Rows) -> Iterator[tuple[str, Bools]]:
    """Yield the groups of rows that a user would recognise, each with its name."""
    for name, cells in replace(rows.terms.all_columns, labels=rows.trial.labels).groups():
        yield name, cells[rows.cell]
    for name, values in {**rows.trial.first_categories, **rows.trial.covariates}.items():
        if not rows.by_cell and len(np.unique(values)) == 2:
            is_indicator = np.isin(values, (0, 1)).all()
            yield name if is_indicator else f"the higher value of {name}", values == values.max()
            if not is_indicator:
                yield f"the lower value of {name}", values == values.min()
