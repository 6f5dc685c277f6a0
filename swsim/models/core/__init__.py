"""The core: one plain fit for every model, on cells or on people. docs/methods.md derives it."""

from collections.abc import Callable

from swsim.design.trial import Trial
from swsim.models.core.cox import CoxModel
from swsim.models.core.gee import GeeModel
from swsim.models.core.laplace import LaplaceModel
from swsim.models.core.linear import LinearModel
from swsim.models.terms import ModelTerms

__all__ = ["Core", "CoxModel", "GeeModel", "LaplaceModel", "LinearModel", "estimator_of"]

# Each has `rows`; `origin`, which it takes off the outcome; `aliases`, the changes of its
# coefficients that its data cannot see; and `separation`, which is None if it cannot have any.
Core = LinearModel | LaplaceModel | GeeModel | CoxModel


_BY_METHOD: dict[str, Callable[[ModelTerms, Trial], Core]] = {
    "linear": LinearModel,
    "laplace": LaplaceModel,
    "gee": GeeModel,
    "fixed_clusters": GeeModel,
    "cox": CoxModel,
}


def estimator_of(terms: ModelTerms, trial: Trial) -> Core:
    """Return the model's core. Raises NotEstimableError if the rows cannot inform the model."""
    return _BY_METHOD[terms.model.method.name](terms, trial)
