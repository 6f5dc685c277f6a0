"""The true value of a target: its estimand's weights, applied to the true effect in each cell."""

import math
from typing import NamedTuple

import numpy as np

from swsim.arrays import Bools, Floats
from swsim.design.estimands import Estimand, Part, Target
from swsim.design.time_scales import Cells
from swsim.outcomes.links import SUBDISTRIBUTION, Scale
from swsim.simulation.mechanism import Held, Mechanism
from swsim.simulation.steps.covariates import covariates_of


class Population(NamedTuple):
    """The population in which a model compares the conditions."""

    adjusted: tuple[str, ...] = ()  # the covariates that they share
    subgroup: str | None = None  # the covariate whose values are a target's `levels`


def true_value(
    target: Target,
    mechanism: Mechanism,
    scale: Scale | None = None,
    population: Population | None = None,
) -> float:
    """Return a target's true value on `scale`; by default, on the one that the scenario states, for
    an average person."""
    if scale and scale.qualifier == SUBDISTRIBUTION:
        # No single subdistribution hazard ratio holds, unless treatment changes nothing.
        return 0.0 if _changes_nothing(mechanism) else math.nan
    population = population or Population()
    held: dict[str, float] = {}
    if scale and not (scale.link.pools or (target.estimand.weighting and not scale.conditional)):
        # An odds ratio depends on which covariates are held. It is taken at their means.
        stated = covariates_of(mechanism)
        held = {name: stated[name].mean for name in population.adjusted if name in stated}
    if not target.levels:
        return _among(target, mechanism, scale, held)
    each = (
        sign
        * _among(
            target, mechanism, scale or mechanism.scale, held | {str(population.subgroup): level}
        )
        for level, sign in target.level_signs.items()
    )
    return _rounded(math.fsum(each))


def _changes_nothing(mechanism: Mechanism) -> bool:
    """Whether every hazard ratio of a trial with a competing event is 1."""
    untreated = mechanism.under_control(mechanism.layout.cells)
    is_modified = any(any(each.modifies) for each in covariates_of(mechanism).values())
    ratios = set(mechanism.family.stated["competing"].ratio)
    return np.array_equal(mechanism.stated, untreated) and not is_modified and ratios == {1}


def _among(target: Target, mechanism: Mechanism, scale: Scale | None, held: Held) -> float:
    is_stated = scale is None or (scale == mechanism.scale and not mechanism.stated_steps)
    terms: list[float] = []
    for part, sign in target.parts.items():
        cells, weights = target.estimand.weighted(mechanism.layout, part)
        if scale and len(part) == 1 and _compares_two_means(target.estimand, mechanism, scale):
            terms.append(sign * _standardised(mechanism, scale, part, cells, weights, held))
            is_stated = False
            continue
        effects = _stated_effects(mechanism, target.estimand, part, cells)
        if scale and not is_stated:
            effects = _converted(mechanism, scale, target.estimand, part, cells, effects, held)
        terms.extend(sign * weights * effects)
    # Rounding error would print an average of 0.1 as 0.09999999999999999.
    total = math.fsum(terms)
    return float(f"{total:.15g}") if is_stated else _rounded(total)


def _rounded(total: float) -> float:
    return float(f"{round(total, 14):z.12g}")


def _compares_two_means(estimand: Estimand, mechanism: Mechanism, scale: Scale) -> bool:
    """Whether an estimand is the link of one weighted mean less that of another, which under a
    curved link is not the weighted mean of each cell's effect."""
    is_curved = mechanism.family.links_the_mean and not scale.link.is_linear
    return bool(estimand.weighting) and is_curved and not scale.conditional


def _standardised(
    mechanism: Mechanism, scale: Scale, part: Part, cells: Cells, weights: Floats, held: Held
) -> float:
    untreated = mechanism.under_control(cells)
    effects = _stated_effects(mechanism, Estimand(), part, cells)

    def linked_mean(stated: Floats, treated: Bools) -> float:
        in_cells = mechanism.in_cells(stated, untreated, treated)
        means = scale.link.mean(in_cells.converted(scale, stated, treated, held))
        return float(scale.link.of(np.asarray(weights @ means)))

    nobody = np.zeros_like(cells.treated)
    return linked_mean(untreated + effects, cells.treated) - linked_mean(untreated, nobody)


def _stated_effects(mechanism: Mechanism, estimand: Estimand, part: Part, cells: Cells) -> Floats:
    """Return the part's effect in each cell, on the scale on which the scenario states it."""
    if len(part) > 1:
        return np.full(len(cells), mechanism.effects.interaction)
    effects = mechanism.effects.of(part[0], estimand.counted_time_scales, cells)
    if mechanism.stated_steps and estimand.time_scale.runs_while_treated:
        effects += mechanism.modification(cells)[:, part[0]]
    return effects


def _converted(
    mechanism: Mechanism,
    scale: Scale,
    estimand: Estimand,
    part: Part,
    cells: Cells,
    stated: Floats,
    held: Held,
) -> Floats:
    """Return each cell's predictor on `scale`, less what it would be without the part.

    An intervention's own effect leaves out interactions, as on the stated scale. An interaction is
    what two interventions do together, less what each does alone.
    """
    untreated = mechanism.under_control(cells)
    additive = untreated + mechanism.effects.without_interactions(cells)
    additive += mechanism.modification(cells).sum(axis=1)

    def changed_by(change: Floats | float, *withheld: int) -> Floats:
        treated = cells.treated.copy()
        treated[:, withheld] = False
        in_cells = mechanism.in_cells(additive + change, untreated, treated)
        return in_cells.converted(scale, additive + change, treated, held)

    if len(part) == 1:
        withheld = part if estimand.time_scale.runs_while_treated else ()
        return changed_by(0.0) - changed_by(-stated, *withheld)
    first, second = (_stated_effects(mechanism, estimand, (index,), cells) for index in part)
    together = changed_by(stated) + changed_by(-first - second, *part)
    return together - changed_by(-first, part[0]) - changed_by(-second, part[1])
