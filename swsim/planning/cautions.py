"""Warnings about a plan: where its power misleads, and where the formula is weak."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from swsim.arrays import Bools
from swsim.messages import option
from swsim.models.inference.intervals import JACKKNIFE, ROBUST, SANDWICHES
from swsim.models.terms import terms_of
from swsim.planning.plan import Plan
from swsim.planning.power import NULL_BIAS, Record, formula_power
from swsim.simulation.steps.covariates import covariates_of
from swsim.simulation.steps.missing import Missing

_TOLERATED = 1.3  # times the nominal type I error
_BIASED = 0.35  # SDs of the estimate, which alone take a type I error of 5% to 1.3 times that
_FEW_IN_A_PERIOD = 5  # expected events
_FEW_IN_AN_ARM = 10
_FEW_DF = 3
_FEW_CLUSTERS = 8
_SKEWING = 0.15  # a variance of the log rate or log odds, beyond which cluster totals are skewed
_MISS = 0.03  # in power


def cautions_about(plan: Plan, rows: Sequence[Record]) -> Iterator[str]:
    """Yield each reason why the plan's power may mislead.

    `rows` are the plan's records. They hold `rejection` if it has been simulated.
    """
    if not (plan.has_formula or plan.is_simulated):
        return
    model = f"Model {plan.label}"
    means = ("expected", "expected_analysed")
    # A simulated mean may cross zero by chance.
    clear = [
        r for r in rows if plan.has_formula or abs(r["expected_analysed"]) > 0.1 * r["se_analysed"]
    ]
    is_reversed = any(row["truth"] * row[name] < 0 for row in clear for name in means)
    if is_reversed and not plan.scenario.hypothesis:
        yield f"{model}: the expected estimate has the wrong sign, so this power misleads"

    level = plan.testing.level(plan.scenario)
    if hypothesis := plan.scenario.hypothesis:  # which is tested on one side
        level /= 2
        rows = [row for row, t in zip(rows, plan.targets, strict=True) if hypothesis.applies_to(t)]
    too_liberal = f"{model} with the {plan.interval} interval would not hold its type I error"
    tolerated = _TOLERATED * level
    if plan.is_simulated and "n_simulated" in rows[0]:  # two Monte Carlo SEs more
        tolerated += 2 * math.sqrt(level / rows[0]["n_simulated"])
    worst = np.nanmax([0, *(row["type_1_error"] for row in rows)])
    if worst > tolerated:
        yield (
            f"{too_liberal}: it rejects a true null about {100 * worst:.0f}% of the time, not "
            f"{100 * level:.3g}%, so its power misleads. {_remedy(plan, rows)}"
        )
    elif plan.has_formula and formula_power(plan).wants_more_clusters:
        yield f"{too_liberal} with so few clusters; use the robust interval"
    if plan.has_formula and (levels := formula_power(plan).power_over_cluster_levels) is not None:
        typical = formula_power(plan).known_variances.mean_power
        miss = np.abs(levels - typical)
        if miss.max() > _MISS:
            worst_row = int(np.argmax(miss))
            yield (
                f"{model}: the power with known variances is unreliable here, because it counts "
                "only the events of a typical cluster, and clusters differ widely. It is "
                f"{typical[worst_row]:.0%}, but about {levels[worst_row]:.0%} over all clusters. "
                "Size the trial on the power of the planned analysis"
            )


def _remedy(plan: Plan, rows: Sequence[Record]) -> str:
    """Return what to do about a type I error that is too high."""
    if _bias_under_the_null(plan, rows) > _BIASED:
        causes = ", and ".join(_causes_of_bias(plan))
        because = f", because {causes}" if causes else ""
        return f"The estimate is biased{because}. A larger trial would make this worse"
    if plan.interval == ROBUST:
        if plan.model.gee == "independence":
            return "Add clusters, or choose the exchangeable working correlation"
        return "Add clusters, or use the cr3 interval"
    if plan.interval in ("cr3", JACKKNIFE):
        return "Add clusters"
    if plan.interval in SANDWICHES or not plan.model.is_mixed:
        return f"Use the {plan.model.method.default_interval} interval"
    return "Fit every variance of the data, or use the robust interval"


def _bias_under_the_null(plan: Plan, rows: Sequence[Record]) -> float:
    """Return the largest bias among the targets, in SDs of the estimate."""
    if not plan.has_formula:
        return float(np.nanmax([0, *(abs(row[NULL_BIAS]) for row in rows)]))
    null = plan.null
    figures = formula_power(null).analysed
    return float(np.nanmax([0, *np.abs(figures.mean_expected - null.truths) / figures.mean_se]))


def _causes_of_bias(plan: Plan) -> Iterator[str]:
    """Yield what, in the scenario, can bias the model's estimate under the null hypothesis."""
    mechanism, model = plan.scenario.mechanism, plan.model
    prognostic = [name for name, each in covariates_of(mechanism).items() if each.effect]
    omitted = [name for name in prognostic if name not in (*model.covariates, model.subgroup)]
    for step in mechanism.stated_steps:
        if isinstance(step, Missing):
            drivers = [name for name, change in step.depends_on if change]
            if {"outcome", *omitted} & {*drivers}:
                yield (
                    f"which outcomes are missing depends on {' and '.join(drivers)}, which the "
                    "model does not allow for"
                )
    if np.ptp(mechanism.period_effects, axis=1).any() and not model.time.any_curve:
        yield f"its period effects (time: {model.time.name}) may not follow the trend"
    if np.ptp(mechanism.period_effects, axis=0).any() and not model.stratified:
        yield "the strata have their own period effects, and the model is not `stratified`"


def advice_to_confirm(plan: Plan) -> Iterator[str]:
    if reasons := list(weaknesses(plan)):
        yield (
            f"Model {plan.label}: the power formula can miss by more than 5 points here, because "
            f"{', and '.join(reasons)}. Simulate the answer with {option('confirm', True)}"
        )


def weaknesses(plan: Plan) -> Iterator[str]:
    """Yield each reason why the formula may miss. docs/planning.md says how well they tell."""
    model = plan.model
    mechanism = plan.scenario.mechanism
    if not plan.has_formula:
        return
    if mechanism.family.is_binary_or_count and _events_are_few(plan):
        yield "events are few"
    is_averaged = mechanism.family.is_binary_or_count and not model.scale.conditional
    if is_averaged and mechanism.cell_variances.max() > _SKEWING:
        yield "the clusters' own risks or rates vary enough to be skewed"
    if model.scale.conditional:
        if mechanism.variance["treatment"] and "treatment" not in model.random:
            yield "the model leaves out variance.treatment"
        if mechanism.is_cohort:
            yield "a binary or count outcome is followed in a cohort"
    variance = mechanism.variance
    if model.follows_people and variance.churn and variance["individual_decay"] < 1:
        yield "people's effects decay in an open cohort"
    # A curve leaves few contrasts between so few clusters, from which to tell the variances apart.
    has_noisy_variances = model.effect.varies and len(model.kinds) > 1
    is_small = plan.scenario.layout.clusters < _FEW_CLUSTERS
    if has_noisy_variances and is_small and plan.interval not in SANDWICHES:
        yield f"the interval rests on variances fitted to under {_FEW_CLUSTERS} clusters"
    if plan.interval == ROBUST and not formula_power(plan).reference_df >= _FEW_DF:
        yield f"the robust interval has under {_FEW_DF} degrees of freedom"


def _events_are_few(plan: Plan) -> bool:
    """Whether events are few in some period, under control, or in the cells of some coefficient."""
    mechanism = plan.scenario.mechanism
    layout = plan.scenario.layout
    means = mechanism.family.link.mean(mechanism.cell_predictor)

    def events(cells: Bools) -> float:
        """Return the events expected with the random effects at zero: of a risk, the rarer
        outcome."""
        weights = mechanism.cell_weights[cells]
        expected = float(weights @ means[cells])
        rarer = min(expected, mechanism.family.link.highest * weights.sum() - expected)
        return max(rarer, 1e-9)

    periods = [layout.cell_period == period for period in np.unique(layout.cell_period)]
    arms = [layout.cells.control]
    for effect in terms_of(layout, plan.model).all_columns.effects:
        arms += list(effect.at(layout.cells).T != 0)
    fewest_in_an_arm = min(events(cells) for cells in arms if cells.any())
    # Estimated working correlations need more events than a likelihood does.
    shortfall = max(_FEW_IN_A_PERIOD / min(map(events, periods)), _FEW_IN_AN_ARM / fewest_in_an_arm)
    return shortfall > (0.5 if plan.model.gee else 1)
