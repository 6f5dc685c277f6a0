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

from swsim.arrays import Bools, Floats, Ints, keep_freed_memory

_ENUMERATED = 3e8  # schedules × columns², worth a few seconds
_SEARCHED = 1.5e8  # the same, for a search
_MOVES = 250  # evaluated at each step
_PAIRS = 250  # of moves, likewise
_KICK = 3  # clusters that are moved at random, to leave a local optimum
_SHARPNESS = 40  # of the smooth maximum, which lets a search improve one variance at a time
_RIDGE = 1e-11  # gives what is not estimable a huge variance, and changes no other


class Best(NamedTuple):
    counts: Ints  # (candidates,)
    variance: float  # the largest
    proved: bool  # whether every schedule was tried


class _Moves(NamedTuple):
    """Each takes one cluster from one candidate to another."""

    source: Ints  # (moves,)
    target: Ints  # (moves,)
    information: Floats  # (moves, columns, columns) what it adds
    usage: Floats  # (moves, limits) likewise


@dataclass(frozen=True, eq=False)
class Allocation:
    information: Floats  # (candidates, columns, columns)
    contrasts: Floats  # (targets, columns)
    group: Ints  # (candidates,) in order; each group's counts add up to its total
    totals: Ints  # (groups,)
    usage: Floats  # (candidates, limits)
    capacity: Floats  # (limits,) bounds on counts @ usage

    def best(self, start: Ints | None = None, effort: float = 1.0) -> Best | None:
        """Return None if the limits cannot be met. `start` is kept unless something is better."""
        first = start if start is not None and self.allows(start) else self._feasible()
        if first is None:
            return None
        groups = zip(self.totals.tolist(), np.bincount(self.group).tolist(), strict=True)
        schedules = math.prod(math.comb(total + size - 1, total) for total, size in groups)
        work = self.contrasts.shape[1] ** 2  # to evaluate one
        proved = schedules * max(work, 100) <= effort * _ENUMERATED
        if proved:
            found = self._enumerated()
        else:
            found = self._searched(first, effort * min(_SEARCHED / work, 2e5))
        before, after = self.largest_variance(np.array([first, found]))
        if after < before * (1 - 1e-9):
            return Best(found, after, proved)
        return Best(first, before, proved)

    def _feasible(self) -> Ints | None:
        members = np.equal.outer(np.arange(len(self.totals)), self.group)
        limits = [
            LinearConstraint(members, self.totals, self.totals),
            LinearConstraint(self.usage.T, ub=self.capacity),
        ]
        # As evenly as possible, since a schedule with few sequences may estimate nothing.
        for most in (np.ceil(self.totals / members.sum(axis=1))[self.group], np.inf):
            no_cost = np.zeros(len(self.group))
            whole = np.ones_like(self.group)
            result = milp(no_cost, constraints=limits, integrality=whole, bounds=Bounds(0, most))
            if result.success and result.x is not None:
                return np.asarray(np.rint(result.x), dtype=np.int64)
        return None

    def _enumerated(self) -> Ints:
        shares = [
            _shares(total, size)
            for total, size in zip(self.totals, np.bincount(self.group), strict=True)
        ]
        shape = [len(share) for share in shares]
        best = np.inf, np.zeros_like(self.group)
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
        keep_freed_memory()
        rng = np.random.default_rng(0)
        best = counts
        least = np.inf
        while evaluations > 0:
            current = _smooth(self._variances(self._summed(counts[None])))[0]
            while True:
                options, variances, tried = self._neighbours(counts, current, rng)
                evaluations -= tried + 150  # a step's own cost
                if len(options) and (worst := variances.max(axis=1)).min() < least:
                    best = options[worst.argmin()]
                    least = worst.min()
                values = _smooth(variances)
                if not len(options) or values.min() >= current * (1 - 1e-9):
                    break
                counts = options[values.argmin()]
                current = values.min()
            if (own := self._variances(self._summed(counts[None])).max()) < least:
                best = counts
                least = own
            counts = self._kicked(best, rng)
        return best

    def _neighbours(
        self, counts: Ints, current: float, rng: np.random.Generator
    ) -> tuple[Ints, Floats, int]:
        """Return feasible schedules nearby, their variances, and how many were evaluated.

        Two clusters are moved together only if moving one cannot improve on `current`.
        """
        information = self._summed(counts[None])[0]
        solved = np.linalg.solve(information + self._ridge, self.contrasts.T)
        variances = (self.contrasts.T * solved).sum(axis=0)
        moves = self._promising_moves(counts, solved, variances, rng)
        after_one = self._variances(information + moves.information)
        feasible = np.flatnonzero(self._within(counts @ self.usage + moves.usage))[:, None]
        schedules = _moved(counts, moves.source[feasible], moves.target[feasible])
        found = after_one[feasible[:, 0]]
        evaluated = len(after_one)
        if _smooth(found).min(initial=np.inf) < current * (1 - 1e-9):
            return schedules, found, evaluated

        first, second = _compatible_pairs(counts, moves)
        evaluated += len(first) // 100
        pairs = self._promising_pairs(counts, moves, first, second, after_one, variances)
        changes = moves.information[pairs[:, 0]] + moves.information[pairs[:, 1]]
        after_two = self._variances(information + changes)
        schedules = np.vstack([schedules, _moved(counts, moves.source[pairs], moves.target[pairs])])
        return schedules, np.vstack([found, after_two]), evaluated + len(pairs)

    def _promising_pairs(
        self,
        counts: Ints,
        moves: _Moves,
        first: Ints,
        second: Ints,
        after_one: Floats,
        variances: Floats,
    ) -> Ints:
        """Return (pairs, 2): those of `first` and `second` that are feasible, and whose largest
        variance would be least if the two moves' changes added up."""
        used = counts @ self.usage
        for limit, capacity in enumerate(self.capacity):
            change = moves.usage[:, limit]
            is_within = used[limit] + change[first] + change[second] <= capacity
            first, second = first[is_within], second[is_within]
        by_target = zip(after_one.T, variances, strict=True)
        largest = np.max([after[first] + after[second] - now for after, now in by_target], axis=0)
        best = np.argsort(largest, kind="stable")[:_PAIRS]
        return np.column_stack([first[best], second[best]])

    def _promising_moves(
        self, counts: Ints, solved: Floats, variances: Floats, rng: np.random.Generator
    ) -> _Moves:
        """Return every move of one cluster or, if there are many, the best to first order and
        some others. Information I lowers a variance by about u'Iu, where u is in `solved`."""
        source, target = self._moves(counts)
        if len(source) > _MOVES:
            importance = (variances / variances.max()) ** (_SHARPNESS - 1)
            direction = ((solved * importance) @ solved.T).ravel()
            gain = self.information.reshape(len(counts), -1) @ direction
            order = np.argsort(gain[source] - gain[target], kind="stable")
            best, rest = np.split(order, [_MOVES // 2])
            chosen = np.append(best, rng.permutation(rest)[: _MOVES // 2])
            source, target = source[chosen], target[chosen]
        information = self.information[target] - self.information[source]
        return _Moves(source, target, information, self.usage[target] - self.usage[source])

    def nearest(self, counts: Ints, most: int) -> Ints:
        """Return the feasible schedules one move away, those with the least variance first."""
        source, target = self._moves(counts)
        schedules = _moved(counts, source[:, None], target[:, None])
        schedules = schedules[self.allows(schedules)][:_MOVES]
        order = np.argsort(self.largest_variance(schedules), kind="stable")
        return np.asarray(schedules[order[:most]])

    def allows(self, counts: Ints) -> Bools:
        """Return whether each schedule meets the limits."""
        return self._within(counts @ self.usage)

    def largest_variance(self, counts: Ints) -> Floats:
        """Return each schedule's largest variance."""
        return np.asarray(self._variances(self._summed(counts)).max(axis=1))

    def _moves(self, counts: Ints) -> tuple[Ints, Ints]:
        used = np.flatnonzero(counts)
        source, target = np.nonzero(self.group[used][:, None] == self.group)
        return used[source][used[source] != target], target[used[source] != target]

    def _kicked(self, counts: Ints, rng: np.random.Generator) -> Ints:
        source, target = self._moves(counts)
        if not len(source):
            return counts
        chosen = rng.integers(len(source), size=(200, _KICK))
        schedules = _moved(counts, source[chosen], target[chosen])
        feasible: Ints = schedules[(schedules.min(axis=1) >= 0) & self.allows(schedules)]
        return next(iter(feasible), counts)

    def _within(self, usage: Floats) -> Bools:
        return np.asarray((usage <= self.capacity).all(axis=-1))

    def _summed(self, counts: Ints) -> Floats:
        flat = counts.astype(float) @ self.information.reshape(len(self.group), -1)
        return np.asarray(flat).reshape(len(counts), *self.information.shape[1:])

    def _variances(self, information: Floats) -> Floats:
        """Return the GLS variance of each estimate, (schedules, targets)."""
        solved = np.linalg.solve(information + self._ridge, self.contrasts.T[None])
        return np.asarray(np.abs((self.contrasts.T * solved).sum(axis=1)))

    @cached_property
    def _ridge(self) -> Floats:
        return np.asarray(
            _RIDGE * self.information.max() * self.totals.sum() * np.eye(self.contrasts.shape[1])
        )


def _compatible_pairs(counts: Ints, moves: _Moves) -> tuple[Ints, Ints]:
    """Return the first and the second of the moves that can both be made, and are not opposites."""
    source, target = moves.source, moves.target
    first, second = np.triu_indices(len(source))
    available = (source[first] != source[second]) | (counts[source[first]] > 1)
    undoing = (source[first] == target[second]) & (source[second] == target[first])
    is_compatible = available & ~undoing
    return first[is_compatible], second[is_compatible]


def _smooth(variances: Floats) -> Floats:
    largest = variances.max(axis=1, initial=0)
    return np.asarray(
        largest * ((variances / largest[:, None]) ** _SHARPNESS).sum(axis=1) ** (1 / _SHARPNESS)
    )


def _moved(counts: Ints, sources: Ints, targets: Ints) -> Ints:
    """Return a schedule for each row of moves."""
    options = np.tile(counts, (len(sources), 1))
    for source, target in zip(sources.T, targets.T, strict=True):
        options[np.arange(len(options)), source] -= 1
        options[np.arange(len(options)), target] += 1
    return options


def _shares(total: int, size: int) -> np.typing.NDArray[np.int16]:
    """Return every way to share `total` clusters among `size` candidates."""
    bars = itertools.chain.from_iterable(itertools.combinations(range(total + size - 1), size - 1))
    places = np.fromiter(bars, np.int16).reshape(math.comb(total + size - 1, total), size - 1)
    return np.asarray(np.diff(places, prepend=-1, append=total + size - 1) - 1, dtype=np.int16)
