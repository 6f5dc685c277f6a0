"""What a user says is feasible, and what it costs."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from swsim import limits, parsers
from swsim.errors import InputError
from swsim.messages import option


@dataclass(frozen=True)
class Limits:
    """Periods and interventions count from 1. A start is the first period of exposure."""

    earliest: int = 2
    latest: int | None = None  # by default, the last period
    max_per_period: int | None = None  # clusters that start anything in one period
    transition: int | None = None  # unobserved periods before a start; by default, the file's
    order: str | None = None  # as in "1,2": the first starts before the second
    gap: int = 0  # the least number of periods between a cluster's starts
    budget: float | None = None
    cluster_cost: float | None = None
    person_cost: float | None = None

    def checked(self, periods: int, interventions: int) -> "Limits":
        """Return the limits as numbers, however they were typed. Raises InputError."""
        wanted: dict[str, Callable[[Any], Any]] = {
            "earliest": parsers.whole(1, periods),
            "latest": parsers.whole(1, periods),
            "max_per_period": parsers.whole(1, limits.CLUSTERS),
            "transition": parsers.whole(0, periods - 1),
            "gap": parsers.whole(0, periods - 1),
            "budget": parsers.number(0, exclude=(0,)),
            "cluster_cost": parsers.number(0),
            "person_cost": parsers.number(0, exclude=(0,)),
        }
        given = {name: getattr(self, name) for name in wanted if getattr(self, name) is not None}
        parsed = replace(self, **{n: parsers.option(n, x, wanted[n]) for n, x in given.items()})
        if parsed.latest and parsed.latest < parsed.earliest:
            raise InputError(
                f"{option('latest', parsed.latest)} is before {option('earliest', parsed.earliest)}"
            )
        ranked = set(self.ranked)
        is_an_order = len(ranked) == len(self.ranked) > 1 and ranked <= set(range(interventions))
        if self.order and not is_an_order:
            raise InputError(
                f"{option('order', self.order)}: list different interventions of the design, as in "
                "1,2"
            )
        costs = (self.budget, self.cluster_cost, self.person_cost)
        if None in costs and any(cost is not None for cost in costs):
            raise InputError(
                f"{option('budget')}, {option('cluster_cost')} and {option('person_cost')} go "
                "together; give all"
            )
        return parsed

    def cost(self, clusters: int, people: int) -> float:
        return clusters * (self.cluster_cost or 0) + people * (self.person_cost or 0)

    @property
    def restricts_starts(self) -> bool:
        return replace(self, budget=None, cluster_cost=None, person_cost=None) != Limits()

    @property
    def ranked(self) -> list[int]:
        """The interventions of `order`, from 0."""
        return [int(number) - 1 for number in re.findall(r"\d{1,6}", str(self.order or ""))]

    @property
    def stated(self) -> str:
        """The limits that restrict one cluster's starts, as flags."""
        names = ("earliest", "latest", "transition", "order", "gap")
        given = {n: getattr(self, n) for n in names if getattr(self, n) != getattr(Limits, n)}
        return (
            " and ".join(option(name, value) for name, value in given.items())
            or f"{option('earliest', 2)}"
        )
