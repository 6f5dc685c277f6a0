"""What the two kernels for linear models of people take and give."""

from collections.abc import Callable
from typing import Any, NamedTuple

from swsim.arrays import Floats, Ints
from swsim.models.kernels.shared.algebra import copy
from swsim.models.kernels.shared.blocks import Blocks
from swsim.models.kernels.shared.compile import inlined, routine
from swsim.models.kernels.shared.lanes import LaneArray, Lanes, full, log, view, where
from swsim.models.kernels.shared.search import Point, Search, Strategy, minimiser

_NEGLIGIBLE = 1e-30


class System(NamedTuple):
    blocks: Blocks  # of slots
    reml: bool
    extras: int  # the slots before a cluster's cells
    absorbed: Ints  # (2,) the terms in Γ: a person's, or a ward's and a ward-period's; or −1


class Products(NamedTuple):
    """One trial's cross-products, or as (groups, ..., WIDTH). No person effect gives 0 `visits`."""

    plain: Floats  # (clusters, slots, slots) Γ₀
    totals: Floats  # (clusters, visits, slots, slots) T₁, T₂, ...
    people: Floats  # (clusters, visits) how many are seen once, twice, ...
    wards: Floats  # `ward_means`, of no wards unless their effects are absorbed


class Samples(NamedTuple):
    """The samples to fit. A jackknife's all have the same products, less one cluster each."""

    products: Products
    source: Ints  # (groups,) which group of the products each group takes
    left_out: Floats  # (groups, WIDTH) the cluster that counts for nothing, or −1
    degrees_of_freedom: Floats  # (groups, WIDTH) ν, which the residual sum of squares is divided by


class Evaluations(NamedTuple):
    """The likelihood at each sample's parameters. Each array is (groups, ..., WIDTH)."""

    ratios: Floats  # (parameters,) an input, unless they are searched for
    deviance: Floats  # infinite on failure
    rival: Floats
    effects: Floats  # (columns,)
    gradient: Floats  # (parameters,) of the deviance
    residual: Floats  # y'Py
    covariance: Floats  # (columns, columns) at unit residual variance


@routine
def share_of(samples: Samples, group: int, cluster: int) -> Lanes:
    """Return what each of a cluster's people counts for."""
    return where(view(samples.left_out)[group] == cluster, _NEGLIGIBLE, 1.0)


@routine
def absorbed_ratios(system: System, point: Point) -> tuple[Lanes, Lanes]:
    first, second = system.absorbed
    return (
        point.ratios[first] if first >= 0 else full(0.0),
        point.ratios[second] if second >= 0 else full(0.0),
    )


@routine
def profiled(
    point: Point, log_determinant: Lanes, residual: Lanes, degrees_of_freedom: Lanes
) -> tuple[Lanes, Lanes]:
    """Return what the search asks of an evaluation.

    Each lane has its own ν, and the search has one for all. So ν log Q goes in here, and the
    search is given a residual of 1, with one degree of freedom.
    """
    for parameter in range(len(point.squares)):
        point.squares[parameter] *= degrees_of_freedom / residual
    return log_determinant + degrees_of_freedom * log(residual), full(1.0)


def group_fitter(evaluate: Callable[[System, Any, Point], tuple[Lanes, Lanes]]) -> Any:
    """Compile the fit of one group. `evaluate` must leave its swept equations in `swept`."""
    minimise = minimiser(evaluate)

    @inlined
    def fit_group(
        system: System,
        work: Any,
        swept: LaneArray,
        strategy: Strategy,
        search: Search,
        out: Evaluations,
        group: int,
    ) -> None:
        """Evaluate each sample at its optimum, or at `out.ratios` if there are no starts."""
        point = search.trial
        last = system.blocks.columns
        if len(strategy.starts):
            deviance, _, rival = minimise(system, work, strategy, search)
            view(out.deviance)[group] = deviance
            view(out.rival)[group] = rival - deviance
            copy(search.best_ratios, view(out.ratios)[group])
        copy(view(out.ratios)[group], point.ratios)
        evaluate(system, work, point)
        view(out.residual)[group] = swept[last, last]
        copy(point.effects, view(out.effects)[group])
        gradient = view(out.gradient)[group]
        for parameter in range(len(gradient)):
            gradient[parameter] = point.traces[parameter] - point.squares[parameter]
        covariance = view(out.covariance)[group]
        for row in range(last):
            for other in range(row + 1):
                covariance[row, other] = covariance[other, row] = -swept[row, other]

    return fit_group
