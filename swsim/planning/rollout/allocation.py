"""Sharing clusters among candidate sequences, so that the largest variance is least.

Information is a sum over clusters, so a schedule is a count for each candidate.
"""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from swsim.arrays import Bools, Floats, Ints

_ENUMERATED, _SEARCHED = 3e8, 1.5e8  # schedules × columns², each worth a few seconds
_MOVES, _PAIRS, _KICK = 250, 250, 3
_SHARPNESS = 40  # of the smooth maximum, which lets a search improve one variance at a time
_RIDGE = 1e-11  # gives what is not estimable a huge variance, and changes no other


class Best(NamedTuple):
    counts: Ints
    variance: float  # the largest
    proved: bool


@dataclass(frozen=True, eq=False)
class Allocation:
    information: Floats  # (candidates, columns, columns)
    contrasts: Floats  # (targets, columns)
    group: Ints  # (candidates,) in order; each group's counts add up to its total
    totals: Ints  # (groups,)
    usage: Floats  # (candidates, limits)
    capacity: Floats  # (limits,) bounds on counts @ usage

    def best(self, start: Ints | None = None, effort: float = 1.0) -> Best | None:
        """None if the limits cannot be met. `start` is kept unless something is better."""
        first = (
            start if start is not None and self._within(start @ self.usage) else self._feasible()
        )
        if first is None:
            return None
        sizes, work = np.bincount(self.group).tolist(), self.contrasts.shape[1] ** 2
        schedules = math.prod(
            math.comb(n + k - 1, n) for n, k in zip(self.totals.tolist(), sizes, strict=True)
        )
        proved = schedules * max(work, 100) <= effort * _ENUMERATED
        found = (
            self._enumerated()
            if proved
            else self._searched(first, effort * min(_SEARCHED / work, 2e5))
        )
        before, after = self._variances(self._summed(np.array([first, found]))).max(axis=1)
        return (
            Best(found, after, proved)
            if after < before * (1 - 1e-9)
            else Best(first, before, proved)
        )

    def _feasible(self) -> Ints | None:
        members = np.equal.outer(np.arange(len(self.totals)), self.group)
        limits = [
            LinearConstraint(members, self.totals, self.totals),
            LinearConstraint(self.usage.T, ub=self.capacity),
        ]
        # As evenly as possible, since a schedule with few sequences may estimate nothing.
        for most in (np.ceil(self.totals / members.sum(axis=1))[self.group], np.inf):
            no_cost, whole = np.zeros(len(self.group)), np.ones_like(self.group)
            result = milp(no_cost, constraints=limits, integrality=whole, bounds=Bounds(0, most))
            if result.success and result.x is not None:
                return np.asarray(np.rint(result.x), dtype=np.int64)
        return None

    def _enumerated(self) -> Ints:
        shares = [
            _shares(total, size)
            for total, size in zip(self.totals, np.bincount(self.group), strict=True)
        ]
        shape, best = [len(share) for share in shares], (np.inf, 0 * self.group)
        for first in range(0, math.prod(shape), 4096):
            numbers = np.arange(first, min(first + 4096, math.prod(shape)))
            parts = []
            for share in shares:
                numbers, choice = np.divmod(numbers, len(share))
                parts.append(share[choice])
            counts = np.hstack(parts).astype(np.int64)
            if len(counts := counts[self._within(counts @ self.usage)]):
                worst = self._variances(self._summed(counts)).max(axis=1)
                if worst.min() < best[0] * (1 - 1e-9):
                    best = worst.min(), counts[np.argmax(worst <= worst.min() * (1 + 1e-9))]
        return best[1]

    def _searched(self, counts: Ints, evaluations: float) -> Ints:
        """Descend by moving one or two clusters, move a few at random, and descend again."""
        rng, best, least = np.random.default_rng(0), counts, np.inf
        while evaluations > 0:
            current = _smooth(self._variances(self._summed(counts[None])))[0]
            while True:
                options, variances, tried = self._neighbours(counts, current, rng)
                evaluations -= tried + 150  # a step's own cost
                if len(options) and (worst := variances.max(axis=1)).min() < least:
                    best, least = options[worst.argmin()], worst.min()
                values = _smooth(variances)
                if not len(options) or values.min() >= current * (1 - 1e-9):
                    break
                counts, current = options[values.argmin()], values.min()
            if (own := self._variances(self._summed(counts[None])).max()) < least:
                best, least = counts, own
            counts = self._kicked(best, rng)
        return best

    def _neighbours(
        self, counts: Ints, current: float, rng: np.random.Generator
    ) -> tuple[Ints, Floats, int]:
        """Feasible schedules nearby, their variances, and how many were evaluated."""
        total = self._summed(counts[None])[0]
        solved = np.linalg.solve(total + self._ridge, self.contrasts.T)
        variances = (self.contrasts.T * solved).sum(axis=0)
        source, target = self._moves(counts)
        if len(source) > _MOVES:  # the most promising to first order, and some others
            weights = (variances / variances.max()) ** (_SHARPNESS - 1)
            gain = (
                self.information.reshape(len(counts), -1) @ ((solved * weights) @ solved.T).ravel()
            )
            order = np.argsort(gain[source] - gain[target], kind="stable")
            chosen = np.append(
                order[: _MOVES // 2], rng.permutation(order[_MOVES // 2 :])[: _MOVES // 2]
            )
            source, target = source[chosen], target[chosen]
        change = self.information[target] - self.information[source]
        single, used = self._variances(total + change), self.usage[target] - self.usage[source]
        feasible = np.flatnonzero(self._within(counts @ self.usage + used))
        moves, found = feasible[:, None], single[feasible]
        options = _moved(counts, source[moves], target[moves])
        if _smooth(found).min(initial=np.inf) < current * (1 - 1e-9):
            return options, found, len(source)

        a, b = np.triu_indices(len(source))
        possible = (source[a] != source[b]) | (counts[source[a]] > 1)
        possible &= (source[a] != target[b]) | (source[b] != target[a])
        a, b = a[possible], b[possible]
        order = np.argsort((single[a] + single[b] - variances).max(axis=1), kind="stable")
        a, b = a[order], b[order]
        moves = np.column_stack([a, b])[self._within(counts @ self.usage + used[a] + used[b])][
            :_PAIRS
        ]
        paired = self._variances(total + change[moves].sum(axis=1))
        options = np.vstack([options, _moved(counts, source[moves], target[moves])])
        return options, np.vstack([found, paired]), len(source) + len(moves) + len(a) // 100

    def _moves(self, counts: Ints) -> tuple[Ints, Ints]:
        used = np.flatnonzero(counts)
        source, target = np.nonzero(self.group[used][:, None] == self.group)
        return used[source][used[source] != target], target[used[source] != target]

    def _kicked(self, counts: Ints, rng: np.random.Generator) -> Ints:
        source, target = self._moves(counts)
        chosen = rng.integers(max(len(source), 1), size=(200, _KICK))[: 200 * bool(len(source))]
        options = _moved(counts, source[chosen], target[chosen])
        return next(
            iter(options[(options.min(axis=1) >= 0) & self._within(options @ self.usage)]), counts
        )

    def _within(self, usage: Floats) -> Bools:
        return np.asarray((usage <= self.capacity).all(axis=-1))

    def _summed(self, counts: Ints) -> Floats:
        flat = counts.astype(float) @ self.information.reshape(len(self.group), -1)
        return np.asarray(flat).reshape(len(counts), *self.information.shape[1:])

    def _variances(self, information: Floats) -> Floats:
        """(schedules, targets)"""
        solved = np.linalg.solve(information + self._ridge, self.contrasts.T[None])
        return np.asarray(np.abs((self.contrasts.T * solved).sum(axis=1)))

    @cached_property
    def _ridge(self) -> Floats:
        return np.asarray(
            _RIDGE * self.information.max() * self.totals.sum() * np.eye(self.contrasts.shape[1])
        )


def _smooth(variances: Floats) -> Floats:
    largest = variances.max(axis=1, initial=0)
    return np.asarray(
        largest * ((variances / largest[:, None]) ** _SHARPNESS).sum(axis=1) ** (1 / _SHARPNESS)
    )


def _moved(counts: Ints, sources: Ints, targets: Ints) -> Ints:
    """A schedule for each row of moves."""
    options = np.tile(counts, (len(sources), 1))
    for source, target in zip(sources.T, targets.T, strict=True):
        options[np.arange(len(options)), source] -= 1
        options[np.arange(len(options)), target] += 1
    return options


def _shares(total: int, size: int) -> np.typing.NDArray[np.int16]:
    """Every way to share `total` clusters among `size` candidates."""
    bars = itertools.chain.from_iterable(itertools.combinations(range(total + size - 1), size - 1))
    places = np.fromiter(bars, np.int16).reshape(math.comb(total + size - 1, total), size - 1)
    return np.asarray(np.diff(places, prepend=-1, append=total + size - 1) - 1, dtype=np.int16)
