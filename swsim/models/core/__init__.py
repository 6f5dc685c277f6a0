"""The core: one plain fit for every model, on cells or on people. docs/methods.md derives it."""

from swsim.models.core.laplace import LaplaceModel
from swsim.models.core.linear import LinearModel
from swsim.models.terms import Terms
from swsim.trial.trial import Trial

__all__ = ["LaplaceModel", "LinearModel", "likelihood_of"]


def likelihood_of(terms: Terms, trial: Trial) -> LinearModel | LaplaceModel:
    """Raises NotEstimableError if covariates are confounded with the clusters."""
    return (LinearModel if terms.model.is_linear_mixed else LaplaceModel)(terms, trial)
