"""Which kernels a model needs, and compiling each on its own, on a tiny trial."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from swsim.design.design import Design
from swsim.design.schedule import Schedule
from swsim.design.trial import Trial
from swsim.models.fits import Fit
from swsim.models.inference.intervals import needs_rows
from swsim.models.kernels import resampling
from swsim.models.kernels.gee_cells import gee
from swsim.models.kernels.gee_cells import intervals as gee_intervals
from swsim.models.kernels.gee_cells.engine import GeeBatch, GeeKernel
from swsim.models.kernels.glmm_cells import laplace
from swsim.models.kernels.glmm_cells.engine import LaplaceBatch, LaplaceKernel, Summary
from swsim.models.kernels.linear_cells import blockwise, resampled
from swsim.models.kernels.linear_cells.engine import BlockwiseKernel, LinearBatch
from swsim.models.kernels.registry import KERNELS, kernels_for
from swsim.models.kernels.shared import sandwich, slot_sandwich
from swsim.models.kernels.shared.calls import Kernel, to_lanes
from swsim.models.kernels.shared.compile import is_compiled
from swsim.models.kernels.shared.separated import Separations
from swsim.models.model import Model
from swsim.models.sandwich import Correction
from swsim.models.terms import ModelTerms

_HELPERS = {
    "robust": sandwich.robust,
    "robust_in_slots": slot_sandwich.robust,
    "gradient": laplace.gradient,
    "gee_robust": gee_intervals.robust,
    "gee_covariance": gee_intervals.covariance,
    "probe": blockwise.probe,
    "resampling": resampled.summarise,
}
_ENTRIES = {entry.name: entry for entry in KERNELS}
_SLOWEST_FIRST = [*reversed(_ENTRIES), *_HELPERS]


def missing(uses: Iterable[tuple[ModelTerms, Sequence[str], bool]]) -> list[str]:
    """Return the names of the kernels that are needed and not yet compiled.

    Each use is a model, its intervals, and whether its trials keep to a closed cohort.
    """
    needed = dict(each for use in uses for each in _needed(*use))
    return [name for name in _SLOWEST_FIRST if name in needed and not is_compiled(needed[name])]


def uncompiled() -> list[str]:
    """Return the names of all the kernels that are not yet compiled, whatever needs them."""
    functions = {name: _example(name)[0].module.fit for name in _ENTRIES} | _HELPERS
    return [name for name in _SLOWEST_FIRST if not is_compiled(functions[name])]


def _needed(
    terms: ModelTerms, intervals: Sequence[str], closed: bool
) -> Iterator[tuple[str, object]]:
    """Yield the name and the compiled function of each."""
    kernels = list(kernels_for(terms, singly=needs_rows(terms.model, intervals)).items())
    in_batches = [pair for pair in kernels if pair[0].in_batches]
    if not kernels:
        return
    entry, kernel = kernels[0] if closed or not in_batches else in_batches[-1]
    yield entry.name, kernel.module.fit
    for helper in {helper for interval in intervals for helper in entry.helpers(interval)}:
        if helper != "robust_in_slots" or _has_sandwich_in_slots(terms.model):
            yield helper, _HELPERS[helper]


def _has_sandwich_in_slots(model: Model) -> bool:
    """Whether the model may use it. The others' sandwiches need no compiling."""
    if model.is_laplace:
        return model.has_subclusters
    return not (model.follows_people and model.has_row_columns)


def compile_kernel(name: str) -> None:
    if name in _ENTRIES:
        kernel, trial = _example(name)
        kernel.fit([trial])
    else:
        _compile_helper(name, _tiny_trial())


def _tiny_trial() -> Trial:
    schedule = Schedule.standard("single", 4, 1, 1, trim=False)
    layout = Design(schedule, np.full(3, 2), np.array(3.0)).layout
    outcome = np.resize(np.array([0.0, 1.0]), layout.observations)
    person = 3 * layout.cell_cluster[layout.person_cell] + np.arange(layout.observations) % 3
    return Trial(layout, outcome, person=person)


def _example(name: str) -> tuple[Kernel, Trial]:
    """Return a kernel for its entry's example model, and a trial that it can fit."""
    model = _ENTRIES[name].example
    trial = _tiny_trial()
    rows = np.arange(trial.layout.observations)
    trial = replace(
        trial,
        covariates=dict.fromkeys(model.covariates, np.sin(rows)),
        status=np.ones(len(rows)) if model.family.is_censored else None,
    )
    kernel = _ENTRIES[name].kernel_for(ModelTerms(trial.layout, model))
    assert kernel is not None
    return kernel, trial


def _compile_helper(name: str, trial: Trial) -> None:
    linear = BlockwiseKernel(ModelTerms(trial.layout, Model.of("A")))
    one = np.ones((1, 1))
    batch = LinearBatch(linear, to_lanes(trial.cell_means[None]), to_lanes(one))
    coefficients = np.zeros((1, linear.terms.columns))
    if name == "resampling":
        resampling.Resamples(trial, np.random.SeedSequence(1), range(1)).summaries  # noqa: B018
    elif name == "robust_in_slots":
        lanes = to_lanes(np.ones((1, 1, 1, 1)))
        slot_sandwich.sandwich_in_slots(one[None], lanes, lanes, one, Correction.CR2, 1)
    elif name in ("gee_robust", "gee_covariance"):
        terms = ModelTerms(trial.layout, _ENTRIES["gee"].example)
        no_groups = [np.empty((0,) * dimensions) for dimensions in (3, 3, 3, 3, 2, 3, 3, 3)]
        unsolved = GeeBatch(GeeKernel(terms), gee.Solutions(*no_groups), Separations([], 0))
        fit = Fit(unsolved, coefficients, one, one[0], one, one)
        if name == "gee_robust":
            unsolved.sandwich(fit, coefficients, Correction.CR2)
        else:
            unsolved.covariance(fit)
    elif name == "probe":
        batch.at(one, coefficients)
    elif name == "robust":
        batch.sandwich(Fit(batch, coefficients, one, one, one, one), coefficients, Correction.CR2)
    else:
        events = LaplaceKernel(ModelTerms(trial.layout, _ENTRIES["laplace"].example))
        half = np.full(len(trial.cell_means), 0.5)
        summary = Summary(half, 2 * half, 0 * half, constant=0.0, separation=None)
        LaplaceBatch(events, [summary]).gradient(coefficients, one)
