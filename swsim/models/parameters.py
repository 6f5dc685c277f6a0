"""A model's variance parameters, and where a search for them starts."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from swsim.arrays import Bools, Floats, Ints, block_diagonal
from swsim.design.random_terms import Cluster, RandomTerm, Treatment, cross_blocks, off_diagonal

ZERO_RATIO = 1e-8  # lme4 calls a fit singular below this variance ratio
_FIRST_DECAYS = (0.7, 0.98, 0.2)
_DECAYS_AT_ZERO = (0.0, 0.6, 1.0)
_MODERATE = 0.6  # a correlation
_MANY_CLUSTERS = 16


@dataclass(frozen=True, eq=False)
class Parameters:
    """A parameter vector's layout: each term's variance, then each decay, then any correlation.

    In a linear model the variances are ratios to the residual variance. A correlation ρ is held as
    (1 + ρ) / 2, so that it lies from 0 to 1, as a decay does.
    """

    terms: tuple[RandomTerm, ...]
    correlated: bool = False  # whether a cluster's own effect and its treatment effects are
    unlike_sizes: bool = False  # whether the trials' clusters differ more than the terms' layout's

    def __len__(self) -> int:
        return len(self.terms) + len(self.decaying) + int(self.correlated)

    @cached_property
    def linked(self) -> list[int]:
        """The terms that the correlation links, with the cluster's first."""
        if not self.correlated:
            return []
        return [k for k, term in enumerate(self.terms) if isinstance(term, Cluster | Treatment)]

    def correlation(self, values: Floats) -> Floats:
        """Return that between the linked terms, for one fit or for each of a batch."""
        return 2 * values[..., -1] - 1

    @cached_property
    def decaying(self) -> list[int]:
        """The term of each decay."""
        return [index for index, term in enumerate(self.terms) if term.decays]

    @cached_property
    def own(self) -> list[int]:
        """The terms whose effects belong to one cluster, and are constant within a cell."""
        return [k for k, term in enumerate(self.terms) if not (term.shared or term.of_people)]

    @cached_property
    def shared(self) -> list[int]:
        """The terms whose effects all clusters share."""
        return [k for k, term in enumerate(self.terms) if term.shared]

    @property
    def person_index(self) -> int:
        """The position of a person effect's variance, which is the last."""
        return len(self.terms) - 1

    @cached_property
    def wards(self) -> int:
        """How many a cluster has room for. A *slot* is a ward in a period, ward after ward."""
        return max((int(t.layout.wards.max()) for t in self.terms if t.of_subclusters), default=1)

    def _in_slots(self, blocks: Floats, of_subclusters: bool = False) -> Floats:
        """Return blocks over one ward's periods as blocks over all of a cluster's slots."""
        if self.wards == 1:
            return blocks
        between_wards = np.eye(self.wards) if of_subclusters else np.ones((self.wards, self.wards))
        slots = self.wards * blocks.shape[1]
        by_ward = between_wards[:, None, :, None] * blocks[:, None, :, None, :]
        return np.asarray(by_ward.reshape(-1, slots, slots))

    @cached_property
    def upper(self) -> Floats:
        """Bounds. The lower ones are zero."""
        return np.where(np.arange(len(self)) < len(self.terms), np.inf, 1.0)

    def at_bound(self, values: Floats) -> Bools:
        return (values < ZERO_RATIO) | (values > self.upper - ZERO_RATIO)

    def person(self, values: Floats) -> float:
        """Return the variance of a person effect, or 0."""
        if self.terms and self.terms[-1].of_people:
            return float(values[self.person_index])
        return 0.0

    def of_a_person(self, values: Floats, intervention: int | None) -> float:
        """Return the variance of all the random effects of someone with this intervention alone."""
        has = np.array([term.intervention in (None, intervention) for term in self.terms], bool)
        total = values[: len(has)][has].sum()
        if self.correlated:
            total += has[self.linked] @ self._cross(values) @ has[self.linked]
        return max(float(total), 0.0)

    def covariances(self, values: Floats) -> list[Floats]:
        """Return the covariance matrix of each term's levels."""
        decays = self._decays(values)
        return [values[k] * term.correlation(decays.get(k, 0)) for k, term in enumerate(self.terms)]

    def slopes(self, values: Floats) -> Iterator[tuple[int, Floats]]:
        """Yield, for each variance and decay, its term and the slope of that term's covariance."""
        decays = self._decays(values)
        for index, term in enumerate(self.terms):
            yield index, term.correlation(decays.get(index, 0))
        for index, decay in decays.items():
            yield index, values[index] * self.terms[index].correlation_slope(decay)

    def own_covariance(self, values: Floats) -> Floats:
        """Return G, the covariance of one cluster's own effects, term after term."""
        covariances = self.covariances(values)
        covariance = block_diagonal([covariances[k] for k in self.own])
        if self.correlated:
            covariance[self._linked_effects] += self._cross(values)
        return covariance

    def own_gradient(self, values: Floats, moments: Floats) -> Floats:
        """Return tr(`moments` Gₖ) for each parameter k, where Gₖ is the slope of G."""
        gradient = np.zeros(len(self))
        for position, (index, slope) in enumerate(self.slopes(values)):
            if span := self._own_spans.get(index):
                gradient[position] = np.vdot(slope, moments[span, span])
        for position, slope in self._cross_slopes(values).items():
            gradient[position] += np.vdot(slope, moments[self._linked_effects])
        return gradient

    def shared_variances(self, values: Floats) -> Floats:
        """Return the variance of each shared effect, term after term."""
        return np.asarray(values[self._shared_term])

    def shared_gradient(self, by_effect: Floats) -> Floats:
        """Return, for each parameter, the sum of a value over its shared effects."""
        return np.bincount(self._shared_term, by_effect, len(self)).astype(float)

    def blocks(self, values: Floats, clusters: slice = slice(None), people: bool = True) -> Floats:
        """Return the covariance that the terms within clusters give each cluster's slots,
        (clusters, slots, slots). Without ward effects, the slots are its cells."""
        parts = (
            self._in_slots(term.blocks(covariance, clusters), term.of_subclusters)
            for term, covariance in zip(self.terms, self.covariances(values), strict=True)
            if not term.shared and (people or not term.of_people)
        )
        total = np.asarray(sum(parts))
        if self.correlated:
            total += self._in_slots(cross_blocks(self._linked_terms, self._cross(values), clusters))
        return total

    def block_slopes(self, values: Floats) -> Iterator[Floats]:
        """Yield the slope of `blocks` in each parameter."""
        cross_slopes = self._cross_slopes(values)
        for position, (index, slope) in enumerate(self.slopes(values)):
            term = self.terms[index]
            blocks = term.blocks(np.zeros_like(slope) if term.shared else slope)
            if position in cross_slopes:
                blocks = blocks + cross_blocks(self._linked_terms, cross_slopes[position])
            yield self._in_slots(blocks, term.of_subclusters)
        if self.correlated:
            yield self._in_slots(cross_blocks(self._linked_terms, cross_slopes[len(self) - 1]))

    def linked_covariances(self, values: Floats) -> Floats:
        """Return the covariance of each two linked terms, in the order of `linear_slopes`."""
        if not self.correlated:
            return np.zeros(0)
        return self._cross(values)[np.triu_indices(len(self.linked), 1)]

    def linear_slopes(self) -> Floats:
        """Return the slope of `blocks` in each variance, and then in each of `linked_covariances`.

        It is (those, clusters, slots, slots), and is zero for a term that crosses clusters. No term
        may decay.
        """
        slopes = list(replace(self, correlated=False).block_slopes(np.ones(len(self.terms))))
        for pair in itertools.combinations(np.eye(len(self.linked)), 2):
            cross = np.outer(*pair)
            slopes.append(self._in_slots(cross_blocks(self._linked_terms, cross + cross.T)))
        return np.array(slopes)

    def units(self, cell_weights: Floats) -> Floats:
        """Return natural scales: for a variance, the one at which its effects match their noise."""
        units = np.ones(len(self))
        for index, term in enumerate(self.terms):
            weights = cell_weights / term.layout.cell_sizes if term.of_people else cell_weights
            units[index] = 1 / term.effect_weights(weights).mean()
        return units

    def starts_near(self, optimum: Floats, units: Floats) -> Floats:
        """Return where to start searching, where similar data have this optimum."""
        if self.has_one_optimum:
            return np.array([optimum])
        return np.vstack([optimum, np.zeros(len(self)), 5 * units])

    def starts(self, thorough: bool) -> Floats:
        """Return where to start searching, (starts, parameters), in `units`."""
        if self.correlated:
            return self._correlated_starts()
        variances = self._first_variances(thorough)
        if not self.decaying:
            return variances
        first_decays = [np.resize(_FIRST_DECAYS, len(variances))] * len(self.decaying)
        starts = [np.column_stack([variances, *first_decays])]
        # A decay has no slope while its variance is zero, so a search that lands there cannot
        # tell whether another decay would lift it off.
        is_decaying = np.arange(len(self.terms)) == self.decaying[0]
        low_variances = [np.where(is_decaying, 0.0, 1.0)]
        if len(self.terms) > 1:
            low_variances.append(np.where(is_decaying, 0.3, 0.0))
        for low in low_variances:
            starts += [np.append(low, [decay] * len(self.decaying)) for decay in _DECAYS_AT_ZERO]
        return np.vstack(starts)

    @property
    def has_one_optimum(self) -> bool:
        """Whether the terms are nested in many clusters of like size, where no rival was found."""
        layout = self.terms[0].layout
        nested = not any(term.each_intervention or term.shared for term in self.terms)
        has_like_sizes = layout.has_like_sizes and not self.unlike_sizes
        return nested and layout.clusters >= _MANY_CLUSTERS and has_like_sizes

    def _first_variances(self, thorough: bool) -> Floats:
        """Return the variances from which to start, (starts, terms).

        Rival optima differ in which terms take up the variation that the fixed effects leave.

        So each term is at zero in one start, with the others large. `thorough` adds more starts.
        """
        every = np.ones(len(self.terms))
        alone = np.eye(len(self.terms))
        all_but_one = 1 - alone
        if thorough and self.has_one_optimum:
            return 5 * every[None]
        starts = 5 * all_but_one
        if len(every) < 3:  # those would be too few, and small models cost little
            starts = np.vstack([5 * every, starts, 1000 * every])
        if thorough:
            more = [0 * every, every, 30 * every, 1000 * every, 10 * alone, 1000 * alone]
            starts = np.vstack([starts, *more, 2 * all_but_one])
        return starts

    def _correlated_starts(self) -> Floats:
        """Return the starts of a correlated model, (starts, parameters).

        An SD of zero hides which sign of the correlation would lift it, and rival optima differ in
        which SDs are zero. So each pattern of zeros is tried with both signs.
        """
        every = np.ones(len(self.terms))
        cluster, *treatments = np.eye(len(self.terms))[self.linked]
        no_treatment = every - sum(treatments)
        patterns = [(5 * every, _MODERATE)]
        patterns += [(5 * (cluster + one), _MODERATE) for one in treatments]
        patterns += [(no_treatment - cluster + one, _MODERATE) for one in treatments]
        patterns += [(every - cluster, 1.0), (no_treatment, 1.0), (0.5 * every, 1.0)]
        starts = []
        for variances, correlation in patterns:
            starts.append(np.append(variances, (1 - correlation) / 2))
            starts.append(np.append(variances, (1 + correlation) / 2))
        return np.array(starts)

    def _loadings(self, values: Floats) -> tuple[Floats, Floats]:
        """Return the linked terms' SDs and their loadings: see `design/random_terms.py`."""
        sds = np.sqrt(np.maximum(values[self.linked], 1e-30))
        return sds, np.append(sds[0], self.correlation(values) * sds[1:])

    def _cross(self, values: Floats) -> Floats:
        """Return the covariances between the linked terms."""
        loadings = self._loadings(values)[1]
        return off_diagonal(loadings, loadings)

    def _cross_slopes(self, values: Floats) -> dict[int, Floats]:
        """Return the slope of `_cross` in each parameter that moves it, by position."""
        if not self.correlated:
            return {}
        sds, loadings = self._loadings(values)
        moves = dict(zip(self.linked, np.diag(loadings / (2 * sds**2)), strict=True))
        moves[len(self) - 1] = np.append(0.0, 2 * sds[1:])
        return {k: off_diagonal(x, loadings) + off_diagonal(loadings, x) for k, x in moves.items()}

    @cached_property
    def _linked_terms(self) -> list[RandomTerm]:
        return [self.terms[k] for k in self.linked]

    @cached_property
    def _linked_effects(self) -> tuple[Ints, ...]:
        """The linked terms' rows and columns in G."""
        positions = [self._own_spans[k].start for k in self.linked]
        return np.ix_(positions, positions)

    def _decays(self, values: Floats) -> dict[int, float]:
        return dict(zip(self.decaying, values[len(self.terms) :], strict=False))

    @cached_property
    def _own_spans(self) -> dict[int, slice]:
        """Where each own term's effects lie in G."""
        edges = np.cumsum([0, *(self.terms[k].levels for k in self.own)]).tolist()
        return {k: slice(edges[at], edges[at + 1]) for at, k in enumerate(self.own)}

    @cached_property
    def _shared_term(self) -> Ints:
        """The term of each shared effect."""
        levels = [self.terms[k].levels for k in self.shared]
        return np.repeat(self.shared, levels).astype(np.int64)
