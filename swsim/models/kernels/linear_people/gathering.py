"""The one pass over a trial's rows that gives its products."""

import numpy as np

from swsim.arrays import Floats, Ints
from swsim.models.kernels.linear_people.samples import Products
from swsim.models.kernels.shared.compile import kernel, routine


@kernel
def gather(cluster: Ints, slot: Ints, extras: Floats, person: Ints, out: Products) -> bool:
    """Add one trial's rows to `out`. `extras` is (rows, extras), and `person` may be empty.

    Return False if anyone is in two clusters, or is seen more often than `out` allows.
    """
    _add_rows(cluster, slot, extras, out.plain)
    count = 0
    for who in person:
        count = max(count, who + 1)
    totals = np.zeros((count, out.plain.shape[1]))
    visits = np.zeros(count, np.int64)
    home = np.zeros(count, np.int64)
    for row in range(len(person)):
        who = person[row]
        if (visits[who] and home[who] != cluster[row]) or visits[who] == out.people.shape[1]:
            return False
        home[who] = cluster[row]
        visits[who] += 1
        totals[who, slot[row]] += 1.0
        for a in range(extras.shape[1]):
            totals[who, a] += extras[row, a]
    _add_people(home, visits, totals, out)
    return True


@routine
def _add_rows(cluster: Ints, slot: Ints, extras: Floats, products: Floats) -> None:
    """Add each row's cross-products to its cluster's Γ₀."""
    for row in range(len(slot)):
        plain = products[cluster[row]]
        cell = slot[row]
        plain[cell, cell] += 1.0
        for a in range(extras.shape[1]):
            plain[cell, a] += extras[row, a]
            plain[a, cell] += extras[row, a]
            for b in range(extras.shape[1]):
                plain[a, b] += extras[row, a] * extras[row, b]


@routine
def _add_people(home: Ints, visits: Ints, totals: Floats, out: Products) -> None:
    """Count each person, and add the cross-products of their totals to their cluster's Tₘ."""
    for who in range(len(visits)):
        if not visits[who]:
            continue
        out.people[home[who], visits[who] - 1] += 1.0
        products = out.totals[home[who], visits[who] - 1]
        own = totals[who]
        for a in range(len(own)):
            total = own[a]
            if total:
                for b in range(len(own)):
                    products[a, b] += total * own[b]
