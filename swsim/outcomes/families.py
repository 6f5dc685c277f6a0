"""The outcome families, by the names that users write."""

from swsim.outcomes.binomial import BINOMIAL
from swsim.outcomes.family import Family
from swsim.outcomes.gaussian import GAUSSIAN
from swsim.outcomes.poisson import POISSON

FAMILIES: dict[str, Family] = {family.name: family for family in (GAUSSIAN, BINOMIAL, POISSON)}
