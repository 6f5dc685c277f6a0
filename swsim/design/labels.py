"""What a trial's clusters, periods and strata are called."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Labels:
    """A real trial has its file's. Without them, things are numbered from 1."""

    clusters: Sequence[str] = ()
    periods: Sequence[str] = ()
    strata: Sequence[str] = ()
    subgroups: Sequence[str] = ("0", "1")  # in a simulation, the values of a 0/1 covariate
    categories: Sequence[str] = ()  # of an ordinal outcome, lowest first

    def cluster(self, index: int) -> str:
        return f"cluster {self.clusters[index] if self.clusters else index + 1}"

    def period(self, index: int) -> str:
        return f"period {self.periods[index] if self.periods else index + 1}"

    def stratum(self, index: int) -> str:
        return f"stratum {self.strata[index] if self.strata else index + 1}"
