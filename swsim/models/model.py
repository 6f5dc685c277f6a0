"""The analysis models."""

from dataclasses import dataclass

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
