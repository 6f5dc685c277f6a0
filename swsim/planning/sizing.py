"""The `power` table of a scenario file, with the warnings that go with it."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from swsim import parsers
from swsim.errors import InputError, ModelWarning, NotEstimableError, listing
from swsim.messages import option, warn
from swsim.planning.cautions import advice_to_confirm, cautions_about
from swsim.planning.grids import Execution, for_each
from swsim.planning.plan import Plan, answerable, may_simulate, needs_the_transform, why_untestable
from swsim.planning.power import NULL_BIAS, Record, formula_records
from swsim.planning.sensitivity import sensitivity_records, unusable_limits
from swsim.planning.simulable import why_not_simulable
from swsim.planning.solve import ANSWERS, TOTAL_CLUSTERS, UNKNOWNS, Problem
from swsim.planning.testing import Testing
from swsim.scenario.cautions import caution, defaults_without_people, diluted_ratios, unfollowed
from swsim.scenario.checks import inestimable
from swsim.scenario.loading import Source, load
from swsim.scenario.mistakes import Mistake, shown
from swsim.scenario.scenario import Scenario

_MORE_PERIODS = 4  # an analysis that so many more do not allow is taken to be impossible
_SHORTFALL = 0.005  # in power, below which a rounded percentage is still the target


@dataclass(frozen=True)
class Question:
    testing: Testing
    unknown: str | None = None  # what to solve for: a key of ANSWERS
    target: float = 0.8  # the power to reach
    ideal: bool = False  # whether to solve for the power with known variances
    confirm: bool = False  # whether to simulate each answer
    simulated: Path | None = None  # a stored run whose power is shown beside the formula's
    sensitivity: bool = False  # whether to change each assumption in turn
    is_rough: bool = False  # whether to average over only a few sets, as `Design.with_few_sets`

    def is_for_known_variances(self, plan: Plan) -> bool:
        """Return whether a plan's size is solved for the power with known variances."""
        if not (self.unknown and plan.has_known_variance_power):
            return False
        if self.ideal:
            return True
        is_by_simulation = self.confirm or plan.is_simulated
        return not is_by_simulation and Problem(plan, self.target, ideal=False).interval is None


@dataclass(frozen=True, eq=False)
class Sizing:
    question: Question
    scenarios: list[Scenario]
    plans: list[Plan]  # at their solutions
    frame: pd.DataFrame  # the table, with a row for each plan's targets
    analysed: bool  # whether any answer is for the analysis that the file states
    cautions: Mapping[Plan, Sequence[str]]  # why each plan's power may mislead
    sensitivity: pd.DataFrame | None = None  # `frame`, with rows for each changed assumption

    @property
    def table(self) -> pd.DataFrame:
        """What is printed as CSV."""
        return self.frame if self.sensitivity is None else self.sensitivity

    @property
    def answer(self) -> str | None:
        """The column that was solved for."""
        return self.question.unknown and ANSWERS[self.question.unknown]

    def is_answered(self, rows: pd.DataFrame) -> bool:
        """Return whether a plan's rows reach the target, if there is one."""
        return not self.answer or bool(rows[self.answer].notna().all())

    def was_moved(self, rows: pd.DataFrame) -> bool:
        """Return whether simulation changed the formula's answer for a plan's rows."""
        if "formula_answer" not in rows or rows["formula_answer"].isna().any():
            return False
        return bool((rows["formula_answer"] != rows[str(self.answer)]).all())

    def planned_powers(self, rows: pd.DataFrame) -> pd.Series:
        """Return the power of a plan's analysis: the formula's, unless simulation overruled it."""
        if self.was_moved(rows):
            return rows["rejection"]
        return rows["power_analysed"].fillna(rows.get("rejection", np.nan))

    @property
    def answers(self) -> Iterator[tuple[Plan, pd.DataFrame]]:
        """Each plan with its rows of `frame`."""
        end = 0
        for plan in self.plans:
            start, end = end, end + len(plan.targets)
            yield plan, self.frame.iloc[start:end]


def sizing_of(
    source: Source, overrides: Mapping[str, Any] | None, question: Question, execution: Execution
) -> Sizing:
    """Return the power of each of the file's plans, at its solution if one is sought."""
    question = _checked(question)
    scenarios = load(
        source, overrides, lambda scenario: _unfit(scenario, question), skip_defaults=True
    )
    if question.is_rough:
        scenarios = [s.on_design(s.design.with_few_sets()) for s in scenarios]
    if question.unknown:
        _check_solvable(scenarios, question)
    if question.unknown == "clusters" and any(s.settings.design.clusters for s in scenarios):
        question = replace(question, unknown=TOTAL_CLUSTERS)
    plans = [Plan.of(s, label, question.testing) for s in scenarios for label in answerable(s)]
    if question.unknown and question.ideal:
        _check_known_variances(plans)
    rates = _stored_rates(scenarios, question)
    # What is known of the file is said before any long work.
    caution(scenarios, lambda scenario: _left_out(scenario, question))
    caution(scenarios, unfollowed)
    caution(scenarios, defaults_without_people)
    caution(scenarios, diluted_ratios)

    simulates = any(plan.is_simulated for plan in plans)
    if question.confirm or simulates:
        # Each simulation has the cores, and the progress bar, to itself.
        answers = [_answers(question, execution, scenario) for scenario in scenarios]
    else:
        silently = Execution(checkpoint=execution.checkpoint)
        answers = for_each(partial(_answers, question, silently), scenarios, execution)
    said = [[text for a in each for text in (*a.cautions, *a.advice)] for each in answers]
    caution(scenarios, lambda scenario: said[scenario.number - 1])

    found = [answer for each in answers for answer in each]
    plans = [answer.plan for answer in found]
    records = [record for answer in found for record in answer.records]
    analysed = not question.unknown or (simulates and not question.ideal)
    analysed = analysed or any(Problem(plan, 0, question.ideal).interval for plan in plans)
    frame = _frame(records, scenarios, question, rates)
    cautions = {answer.plan: answer.cautions for answer in found}
    sizing = Sizing(question, scenarios, plans, frame, analysed, cautions)
    if not question.sensitivity:
        return sizing
    return replace(sizing, sensitivity=_sensitivity(found, sizing, execution))


def _sensitivity(
    answers: Sequence["_Answer"], sizing: Sizing, execution: Execution
) -> pd.DataFrame:
    records = []
    for plan, rows, *_ in answers:
        is_answered = sizing.answer is None or rows[0][sizing.answer] is not None
        if is_answered and (plan.has_formula or plan.is_simulated):
            records += sensitivity_records(plan, rows, execution)
    return pd.DataFrame(records, columns=[*sizing.frame.columns, "assumption", "value"])


def _checked(question: Question) -> Question:
    if question.simulated and (question.unknown or question.confirm):
        raise InputError(
            f"{option('simulated')} is for the scenarios as they stand; use {option('confirm')} "
            "alone"
        )
    if question.testing.deciding and not question.unknown:
        raise InputError(
            f"{option('for')} chooses what a sample size must serve; give {option('solve')} too"
        )
    if not question.unknown:
        if question.ideal or question.target != Question.target:
            name = option("ideal", True) if question.ideal else option("target")
            warn(f"{name} is ignored without {option('solve')}.", ModelWarning)
        return question
    unknown = parsers.option("solve", question.unknown, parsers.choice(UNKNOWNS))
    target = parsers.option("target", question.target, parsers.number())
    return replace(question, unknown=unknown, target=target)


def _check_solvable(scenarios: Sequence[Scenario], question: Question) -> None:
    if not max(scenario.settings.alpha for scenario in scenarios) < question.target < 1:
        raise InputError(
            f"{option('target', f'{question.target:g}')}: give a power between alpha and 1, such "
            "as 0.8"
        )
    if question.unknown == "periods":
        for scenario in scenarios:
            plan = Plan(scenario, "", (), question.testing)
            step = scenario.settings.design.step_length or 1
            try:
                plan.with_periods(scenario.layout.periods + step)
            except NotEstimableError as error:
                raise InputError(
                    f"{option('solve', 'periods')} needs a standard design, and no list that is as "
                    f"long as its periods or sequences. With one more step, {error}"
                ) from None
    if question.unknown == "effect" and any(scenario.hypothesis for scenario in scenarios):
        raise InputError(
            f"{option('solve', 'effect')}: power against a margin does not grow with a multiple of "
            "the effect; vary hypothesis.margin instead"
        )
    if question.unknown == "effect" and not any(s.mechanism.effects.largest for s in scenarios):
        raise InputError(
            f"{option('solve', 'effect')}: no multiple of a zero effect has {question.target:.0%} "
            "power; give the file an effect to scale"
        )


def _check_known_variances(plans: Sequence[Plan]) -> None:
    for plan in plans:
        if not plan.has_known_variance_power:
            raise InputError(
                f"{option('ideal', True)}: Model {plan.label} has no formula for the power with "
                "known variances here; leave it out"
            )


def _stored_rates(scenarios: Sequence[Scenario], question: Question) -> pd.DataFrame | None:
    if question.simulated is None:
        return None
    from swsim.planning.confirm import stored_rates  # it loads a run's machinery

    return stored_rates(scenarios, question.testing, question.simulated)


class _Answer(NamedTuple):
    plan: Plan
    records: list[Record]
    cautions: list[str]
    advice: list[str]


def _answers(question: Question, execution: Execution, scenario: Scenario) -> list[_Answer]:
    """Return the answers for each plan.

    A model without a formula is answered only by simulation, at the first answer.
    """
    formulas = list(answerable(scenario))
    others = []
    if question.confirm:
        others = [k for k in _simulable(scenario) if k not in formulas and scenario.estimands_of(k)]
    if not question.unknown:
        labels = [*formulas, *others]
        plans = [Plan.of(scenario, label, question.testing) for label in labels]
        return [_answer(question, plan, _records(plan, question, execution)) for plan in plans]
    answers = []
    for label in formulas:
        for estimand in scenario.estimands_of(label):
            answer = _solved(
                question, Plan(scenario, label, [estimand], question.testing), execution
            )
            answers.append(answer)
            column = ANSWERS[question.unknown]
            if label == formulas[0] and (found := answer.records[0][column]) is not None:
                asked_too = [k for k in others if estimand in scenario.estimands_of(k)]
                for plan in (replace(answer.plan, label=other) for other in asked_too):
                    rows = [row | {column: found} for row in _records(plan, question, execution)]
                    answers.append(_answer(question, plan, rows))
    return answers


def _solved(question: Question, plan: Plan, execution: Execution) -> _Answer:
    assert question.unknown is not None
    problem = Problem(plan, question.target, question.ideal, checkpoint=execution.checkpoint)
    # These two modules load a run's machinery.
    if plan.is_simulated and not question.ideal:
        from swsim.planning.solve_by_simulation import solved_by_simulation

        answer, plan, rows = solved_by_simulation(problem, question.unknown, execution)
    else:
        answer, plan = problem.solve(question.unknown)
        if answer is None:
            rows = formula_records(plan)
        elif question.confirm and plan.has_formula:
            from swsim.planning.correction import confirmed_answer

            answer, plan, rows = confirmed_answer(problem, question.unknown, answer, execution)
        else:
            rows = _records(plan, question, execution)
    found = _answer(question, plan, [row | {ANSWERS[question.unknown]: answer} for row in rows])
    if answer is not None and plan.has_formula and question.is_for_known_variances(problem.plan):
        found.advice.extend(_shortfall(problem, question.unknown, answer, found))
    return found


def _shortfall(problem: Problem, unknown: str, answer: float, found: _Answer) -> Iterator[str]:
    """Yield the size that the planned analysis needs, if an answer for known variances is less."""
    plan = found.plan
    power = np.array([row["power_analysed"] for row in found.records])[plan.deciding].min()
    if not power < problem.target - _SHORTFALL:
        return
    needed = replace(problem, planned=True).least_above(unknown, answer)
    column = ANSWERS[unknown]
    needs = f"No {column} gives it {problem.target:.0%}"
    if needed is not None:
        needs = f"It needs {column} = {needed:.4g} for {problem.target:.0%}"
    remedies = []
    if problem.ideal:
        remedies.append(f"leave out {option('ideal', True)}")
    if plan.stated_interval is None:
        remedies.append(f"write `intervals: {plan.interval}`")
    yield (
        f"Model {plan.label}: {column} = {answer:.4g} is for the power with known variances. The "
        f"planned analysis, with the {plan.interval} interval, then has {power:.1%}. {needs}; to "
        f"size for that analysis, {' and '.join(remedies)}"
    )


def _answer(question: Question, plan: Plan, rows: list[Record]) -> _Answer:
    is_confirmed = question.confirm or question.simulated
    advice = [] if is_confirmed else list(advice_to_confirm(plan))
    return _Answer(plan, rows, list(cautions_about(plan, rows)), advice)


def _unfit(scenario: Scenario, question: Question) -> Iterator[Mistake]:
    adding_clusters = question.unknown == "clusters"
    untestable = list(why_untestable(scenario, question.testing, adding_clusters))
    yield from untestable
    if not (untestable or adding_clusters):
        yield from _not_simulable(scenario, question)
    if question.sensitivity:
        yield from unusable_limits(Plan(scenario, "", (), question.testing))
    if question.confirm and not question.unknown:
        yield from inestimable(
            scenario, {k: m for k, m in scenario.models.items() if not m.has_formula}
        )
    if scenario.models and not _simulable(scenario):
        yield Mistake(("models",), _for_run_alone(scenario.models), shown(scenario.labels))
    elif not (
        answerable(scenario) or (question.confirm and scenario.models and not question.unknown)
    ):
        message = f"{_no_formula()}. For a formula, add A or B"
        yield Mistake(("models",), message, shown(scenario.labels))


def _simulable(scenario: Scenario) -> list[str]:
    """Return the labels of the models that can be fitted to a trial as it is generated."""
    return [k for k, model in scenario.models.items() if not needs_the_transform(scenario, model)]


def _for_run_alone(labels: Iterable[str]) -> str:
    return (
        f"Model {listing(labels)} needs a column that the transform adds, and so has no power "
        "here; `swsim run` gives it as `rejection`"
    )


def _not_simulable(scenario: Scenario, question: Question) -> Iterator[Mistake]:
    for label in answerable(scenario):
        plan = Plan.of(scenario, label, question.testing)
        if not plan.is_simulated:
            continue
        if question.unknown == "periods":  # more sequences may allow what the file's do not
            with suppress(NotEstimableError):
                plan = plan.with_periods(scenario.layout.periods + _MORE_PERIODS)
        yield from why_not_simulable(plan)


def _no_formula() -> str:
    return (
        "Models C and C-cell and users' methods have no power formula; `swsim run` gives it as "
        f"`rejection`, and {option('confirm', True)} simulates C and C-cell here"
    )


def _records(plan: Plan, question: Question, execution: Execution) -> list[Record]:
    if not (question.confirm or plan.is_simulated):
        return formula_records(plan)
    from swsim.planning.confirm import confirmed  # it loads the whole of a run's machinery

    return confirmed(plan, execution)


def _frame(
    records: Sequence[Record],
    scenarios: Sequence[Scenario],
    question: Question,
    rates: pd.DataFrame | None,
) -> pd.DataFrame:
    frame = pd.DataFrame(records).drop(columns=NULL_BIAS, errors="ignore")
    if rates is not None:
        from swsim.planning.confirm import with_rates

        frame = with_rates(frame, rates)
    leading = list(scenarios[0].columns)
    if question.unknown:
        answer = ANSWERS[question.unknown]
        frame = _typed_answers(frame, answer)
        leading.append(answer)
    leading += ["model", "intervention", "estimand", "truth", "expected", "se", "power"]
    if question.simulated:
        leading += ["rejection", "rejection_mcse"]
    last = ["scale", "subgroup"]
    return frame[list(dict.fromkeys([*leading, *frame.columns.drop(last), *last]))]


def _typed_answers(frame: pd.DataFrame, answer: str) -> pd.DataFrame:
    """Return the table with an answer that was not found as missing, and so the counts that
    follow."""
    if answer == ANSWERS["effect"]:
        return frame.astype({answer: float})
    dependent = ["people"] if answer == ANSWERS["n"] else ["people", "clusters"]
    frame.loc[frame[answer].isna(), dependent] = None
    return frame.astype(dict.fromkeys([answer, "people", "clusters"], "Int64"))


def _left_out(scenario: Scenario, question: Question) -> Iterator[str]:
    unserved = [
        m for m in scenario.models.values() if not (m.has_formula or may_simulate(scenario, m))
    ]
    if scenario.functions or (unserved and not question.confirm):
        yield _no_formula()
    if others := [label for label in scenario.models if label not in _simulable(scenario)]:
        yield _for_run_alone(others)
    has_a_shape = any(np.ptp(curve) for curve in scenario.mechanism.effects.curves)
    if question.unknown == "periods" and has_a_shape:
        yield (
            "The effect's pattern is laid out afresh for each number of periods, with the same "
            "average, so the answer assumes another curve than the file's own design does"
        )
    if scenario.settings.transform:
        yield "The transform is ignored here; `swsim run` gives the power under it"
