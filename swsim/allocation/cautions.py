"""Warnings about a randomisation that leaves too little to chance."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from swsim.allocation.randomisation import Randomisation
from swsim.arrays import Ints
from swsim.errors import counted, listing
from swsim.messages import notes, option

_LEVEL = 0.05
_FEW_PAIRS = 0.1  # of all pairs of sites
_PLENTY = 2_000  # allocations, among which no usual ties keep a p-value above that level


def cautions_of(randomisation: Randomisation) -> Iterator[str]:
    if randomisation.balance:
        yield from _fixed_sites(randomisation)
        yield from _too_few_allocations(randomisation, randomisation.accepted)
        yield from _fixed_pairs(randomisation)
    elif randomisation.possible.distinct <= _PLENTY:
        yield from _too_few_allocations(randomisation, randomisation.possible.every())


def least_p_value(randomisation: Randomisation, allocations: Ints) -> float:
    """Return the least two-sided p-value of a permutation test among these allocations.

    An allocation ties with its mirror image, which swaps the conditions in every period that has
    both: given period effects, that only changes the sign of the estimate.
    """
    treated = randomisation.schedule.treated.reshape(len(randomisation.sequences), -1)
    is_split = treated.any(axis=0) & ~treated.all(axis=0)
    conditions = treated[:, is_split][allocations]
    ties = Counter(min(each.tobytes(), (~each).tobytes()) for each in conditions)
    return min(ties.values()) / len(allocations)


def _too_few_allocations(randomisation: Randomisation, allocations: Ints) -> Iterator[str]:
    if len(allocations) > _PLENTY:
        return
    least = least_p_value(randomisation, allocations)
    if least <= _LEVEL:
        return
    ties = ", and mirror images tie" if least > 1 / len(allocations) else ""
    remedy = "Add sites or sequences"
    if len(allocations) < randomisation.possible.distinct:
        remedy = f"Raise {option('keep')}"
    yield (
        f"Only {counted(len(allocations), 'allocation')} could be drawn{ties}, so no permutation "
        f"test can give a p-value below {least:.2g}. {remedy}."
    )


def _fixed_sites(randomisation: Randomisation) -> Iterator[str]:
    sequences = range(len(randomisation.sequences))
    shares = np.array([(randomisation.accepted == each).mean(axis=0) for each in sequences])
    by_chance = np.array([(randomisation.candidates == each).mean(axis=0) for each in sequences])
    is_fixed = (shares >= 0.9) & (shares - by_chance > 0.1)
    fixed = [
        f"{randomisation.sites[site]} ({shares[k, site]:.0%} in sequence {k + 1})"
        for k, site in np.argwhere(is_fixed)
    ]
    if fixed:
        yield f"The constraint all but fixes the place of {listing(fixed)}. {_loosen()}"


def _fixed_pairs(randomisation: Randomisation) -> Iterator[str]:
    """Yield the pairs of sites that the constraint, and not the design, keeps together or apart.

    Balancing often keeps the two largest sites apart, as it is meant to, so a few such pairs get
    only a note.
    """
    accepted, candidates = randomisation.accepted, randomisation.candidates
    sites = randomisation.sites
    pairs: dict[str, list[str]] = {"can never": [], "must always": []}
    for first in range(len(sites)):
        together = (accepted[:, first + 1 :] == accepted[:, [first]]).mean(axis=0)
        for offset in np.flatnonzero((together == 0) | (together == 1)):
            second = first + 1 + int(offset)
            if 0 < (candidates[:, first] == candidates[:, second]).mean() < 1:
                verb = "must always" if together[offset] else "can never"
                pairs[verb].append(f"{sites[first]} and {sites[second]}")
    few = _FEW_PAIRS * len(sites) * (len(sites) - 1) / 2
    for verb, names in pairs.items():
        fact = f"Under the constraint, these sites {verb} share a sequence: {listing(names)}."
        if names and (verb == "must always" or len(names) > few):
            yield f"{fact} {_loosen()}"
        elif names:
            notes.info(fact)


def _loosen() -> str:
    return f"Raise {option('keep')}, or balance fewer columns."
