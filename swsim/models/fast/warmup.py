"""Which kernels a model needs, and compiling each on its own, on a tiny trial."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from swsim.models.fast import blockwise, cellwise, laplace, resampling, sandwich, spectral
from swsim.models.fast.compile import is_compiled
from swsim.models.fast.engine import (
    LaplaceBatch,
    LaplaceKernel,
    LinearBatch,
    LinearKernel,
    accelerator_for,
    to_lanes,
)
from swsim.models.fits import Fit
from swsim.models.intervals import BOOTSTRAP, SANDWICHES
from swsim.models.model import Model
from swsim.models.sandwich import Correction
from swsim.models.terms import Terms
from swsim.trial.design import Design
from swsim.trial.families import BINOMIAL
from swsim.trial.schedule import Schedule
from swsim.trial.trial import Trial

_SEARCHES = {"blockwise": blockwise, "cellwise": cellwise, "spectral": spectral}
_KERNELS = {  # slowest to compile first
    "laplace": laplace.fit,
    **{name: module.fit for name, module in _SEARCHES.items()},
    "robust": sandwich.robust,
    "gradient": laplace.gradient,
    "probe": blockwise.probe,
    "resampling": resampling.summarise,
}


def missing(uses: Iterable[tuple[Terms, Sequence[str]]]) -> list[str]:
    """For models and their intervals."""
    needed = {name for terms, intervals in uses for name in _needed(terms, intervals)}
    return [name for name, kernel in _KERNELS.items() if name in needed and not is_compiled(kernel)]


def _needed(terms: Terms, intervals: Sequence[str]) -> Iterator[str]:
    if (kernel := accelerator_for(terms)) is None:
        return
    linear = isinstance(kernel, LinearKernel)
    yield kernel.module.__name__.rpartition(".")[2]
    for interval in intervals:
        usual = ["probe"] if linear else ["probe", "gradient"]
        if interval == BOOTSTRAP:
            yield "resampling"
        else:
            yield from ["robust"] if interval in SANDWICHES else usual


def compile_kernel(name: str) -> None:
    schedule = Schedule.standard("single", 4, 1, 1, trim=False)
    layout = Design(schedule, np.full(3, 2), np.array(3.0)).layout
    trial, cells = (
        Trial(layout, np.resize(np.array([0.0, 1.0]), layout.observations)),
        len(layout.cell_sizes),
    )
    linear = LinearKernel(Terms(layout, Model.of("A")), _SEARCHES.get(name, blockwise))
    events = LaplaceKernel(Terms(layout, Model.of("A", random=["cluster"], family=BINOMIAL)))
    batch = LinearBatch(linear, to_lanes(trial.cell_means[None]), to_lanes(np.ones((1, 1))))
    ratios, coefficients = np.ones((1, 1)), np.zeros((1, linear.terms.columns))
    if name == "resampling":
        resampling.Resamples(trial, np.random.SeedSequence(1), range(1)).summaries  # noqa: B018
    elif name == "probe":
        batch.at(ratios, coefficients)
    elif name == "robust":
        batch.sandwich(
            Fit(batch, coefficients, ratios, ratios, ratios, ratios), coefficients, Correction.CR2
        )
    elif name == "gradient":
        half, effects = np.full((1, cells), 0.5), np.zeros((1, coefficients.size + cells))
        LaplaceBatch(events, half, 2 * half, effects).gradient(coefficients, ratios)
    else:
        (events if name == "laplace" else linear).fit([trial])
