"""The outcome families, by the names that users write."""

from swsim.outcomes.binomial import BINOMIAL
from swsim.outcomes.family import Family
from swsim.outcomes.gaussian import GAUSSIAN
from swsim.outcomes.lognormal import LOGNORMAL
from swsim.outcomes.negative_binomial import NEGATIVE_BINOMIAL
from swsim.outcomes.ordinal import ORDINAL
from swsim.outcomes.poisson import POISSON
from swsim.outcomes.survival import SURVIVAL

_ALL = (GAUSSIAN, BINOMIAL, POISSON, LOGNORMAL, NEGATIVE_BINOMIAL, ORDINAL, SURVIVAL)
FAMILIES: dict[str, Family] = {family.name: family for family in _ALL}
