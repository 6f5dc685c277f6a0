"""The analysis models."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Self

from swsim.errors import InputError

MODELS = {
    "A": "one constant effect per intervention",
    "B": "a fixed effect for each intervention and exposure time",
    "C": "a mean effect plus a random one per exposure time, shared by all clusters",
    "C-cell": "a mean effect plus a random one per treated cluster-period",
}
LIKELIHOODS = ("reml", "ml")
RANDOM_EFFECTS = ("cluster", "cluster_period")


@dataclass(frozen=True)
class Model:
    """A linear mixed model with fixed period effects and a random cluster intercept."""

    name: str
    reml: bool = True
    cluster_period: bool = False
    interaction: bool = False

    @classmethod
    def of(cls, name: str, likelihood: str, random: Collection[str], interaction: bool) -> Self:
        """From the words that users write."""
        if "cluster" not in random:
            raise InputError("every model has a cluster effect; write cluster, cluster_period")
        if interaction and name != "A":
            raise InputError(f"Model {name} has no interaction; only Model A can fit one")
        return cls(name, likelihood == "reml", "cluster_period" in random, interaction)
