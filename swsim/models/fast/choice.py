"""Which kernels can fit a model."""

from swsim.models.fast import laplace
from swsim.models.fast.calls import Kernel
from swsim.models.fast.engine import linear_kernel_for
from swsim.models.fast.laplace_engine import LaplaceKernel
from swsim.models.terms import Terms


def kernels_for(terms: Terms) -> list[Kernel]:
    """Return them quickest first. Each takes the trials that those before it cannot."""
    if laplace.supports(terms):
        return [LaplaceKernel(terms)]
    on_cells = linear_kernel_for(terms)
    kernels: list[Kernel] = [on_cells] if on_cells else []
    if terms.model.is_mixed and not terms.model.needs_people:
        return kernels
    # These import SciPy, which is slow, and which the paper's studies never need.
    from swsim.models.fast.gee_engine import GeeKernel
    from swsim.models.fast.laplace_people_engine import LaplacePeopleKernel
    from swsim.models.fast.people_engine import PeopleKernel

    others = (GeeKernel, PeopleKernel, LaplacePeopleKernel)
    return kernels + [kind(terms) for kind in others if kind.supports(terms)]
