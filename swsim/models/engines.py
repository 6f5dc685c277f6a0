"""Choosing an engine. Each is imported only when used, since both are slow to load."""

from swsim.arrays import Floats
from swsim.models.fits import Engine
from swsim.models.terms import Terms

FAST, STATSMODELS = ENGINES = ("fast", "statsmodels")


def make_engine(name: str, terms: Terms, contrasts: Floats) -> Engine:
    if name == FAST:
        from swsim.models.fast.engine import FastEngine

        return FastEngine(terms, contrasts)

    from swsim.models.mixedlm import MixedLMEngine
    from swsim.models.person_level import PersonModel

    return MixedLMEngine(PersonModel.of(terms), contrasts)
