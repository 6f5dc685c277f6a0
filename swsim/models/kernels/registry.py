"""Which kernels can fit a model."""

from swsim.models.kernels.events_cells import laplace
from swsim.models.kernels.events_cells.engine import LaplaceKernel
from swsim.models.kernels.linear_cells.engine import linear_kernel_for
from swsim.models.kernels.shared.calls import Kernel
from swsim.models.terms import ModelTerms


def kernels_for(terms: ModelTerms) -> list[Kernel]:
    """Return them quickest first. Each takes the trials that those before it cannot."""
    if laplace.supports(terms):
        return [LaplaceKernel(terms)]
    on_cells = linear_kernel_for(terms)
    kernels: list[Kernel] = [on_cells] if on_cells else []
    if terms.model.is_mixed and not terms.model.needs_people:
        return kernels
    # These import SciPy, which is slow, and which the paper's studies never need.
    from swsim.models.kernels.events_people.engine import LaplacePeopleKernel
    from swsim.models.kernels.gee_cells.engine import GeeKernel
    from swsim.models.kernels.linear_people.engine import PeopleKernel

    others = (GeeKernel, PeopleKernel, LaplacePeopleKernel)
    return kernels + [kind(terms) for kind in others if kind.supports(terms)]
