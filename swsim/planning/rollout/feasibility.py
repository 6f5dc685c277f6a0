"""What a user says is feasible, and what it costs."""

import re
from dataclasses import dataclass

from swsim import limits, parsers
from swsim.errors import InputError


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

    def check(self, periods: int, interventions: int) -> None:
        wanted = {
            "earliest": parsers.whole(1, periods),
            "latest": parsers.whole(1, periods),
            "max_per_period": parsers.whole(1, limits.CLUSTERS),
            "transition": parsers.whole(0, periods - 1),
            "gap": parsers.whole(0, periods - 1),
            "budget": parsers.number(0, exclude=(0,)),
            "cluster_cost": parsers.number(0),
            "person_cost": parsers.number(0, exclude=(0,)),
        }
        for name, parse in wanted.items():
            if getattr(self, name) is not None:
                parsers.option(name, getattr(self, name), parse)
        if self.latest and self.latest < self.earliest:
            raise InputError(f"--latest {self.latest} is before --earliest {self.earliest}")
        ranked = self.ranked
        if self.order and not (
            len(set(ranked)) == len(ranked) > 1 and set(ranked) <= set(range(interventions))
        ):
            raise InputError(
                f"--order {self.order}: list different interventions of the design, as in 1,2"
            )
        costs = (self.budget, self.cluster_cost, self.person_cost)
        if None in costs and any(cost is not None for cost in costs):
            raise InputError("--budget, --cluster-cost and --person-cost go together; give all")

    @property
    def ranked(self) -> list[int]:
        """The interventions of `order`, from 0."""
        return [int(number) - 1 for number in re.findall(r"\d{1,6}", str(self.order or ""))]

    @property
    def stated(self) -> str:
        """Those that restrict one cluster's starts, as flags."""
        names = ("earliest", "latest", "transition", "order", "gap")
        given = {n: getattr(self, n) for n in names if getattr(self, n) != getattr(Limits, n)}
        return " and ".join(f"--{name} {value}" for name, value in given.items()) or "--earliest 2"
