"""The `power` table of a scenario file, with the warnings that go with it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from swsim import parsers
from swsim.errors import InputError
from swsim.messages import option
from swsim.planning.grids import for_each
from swsim.planning.power import Plan, Record, Testing, with_formula
from swsim.planning.solve import UNKNOWNS, Problem
from swsim.scenario.cautions import caution, unfollowed
from swsim.scenario.checks import inestimable
from swsim.scenario.loading import Source, load
from swsim.scenario.mistakes import Mistake, shown
from swsim.scenario.scenario import Scenario

_TOLERATED = 1.3  # times the nominal type I error


@dataclass(frozen=True)
class Question:
    testing: Testing
    unknown: str | None = None  # a key of UNKNOWNS
    target: float = 0.8
    ideal: bool = False
    confirm: bool = False
    simulated: Path | None = None


@dataclass(frozen=True, eq=False)
class Sizing:
    question: Question
    scenarios: list[Scenario]
    plans: list[Plan]  # at their solutions
    frame: pd.DataFrame
    analysed: bool  # whether any answer is for the analysis that the file states

    @property
    def answer(self) -> str | None:
        """The column that was solved for."""
        return self.question.unknown and UNKNOWNS[self.question.unknown]

    @property
    def answers(self) -> Iterator[tuple[Plan, pd.DataFrame]]:
        """Each plan with its rows of `frame`."""
        end = 0
        for plan in self.plans:
            start, end = end, end + len(plan.targets)
            yield plan, self.frame.iloc[start:end]


def sizing_of(source: Source, overrides: Mapping[str, Any] | None, question: Question) -> Sizing:
    if question.unknown:
        question = replace(
            question, unknown=parsers.option("solve", question.unknown, parsers.choice(UNKNOWNS))
        )
    if question.simulated and (question.unknown or question.confirm):
        raise InputError("--simulated is for the scenarios as they stand; use --confirm alone")
    scenarios = load(source, overrides, lambda scenario: _unfit(scenario, question))
    if question.unknown and not max(s.settings.alpha for s in scenarios) < question.target < 1:
        raise InputError(
            f"--target {question.target:g}: give a power between alpha and 1, such as 0.8"
        )
    work, talkative = partial(_answers, question), question.unknown or question.confirm
    answers = [*map(work, scenarios)] if talkative else for_each(work, scenarios)
    plans = [answer.plan for each in answers for answer in each]
    records = [record for each in answers for answer in each for record in answer.records]
    doubts = [[doubt for answer in each for doubt in answer.doubts] for each in answers]
    for about in (lambda s: _left_out(s, question), unfollowed, lambda s: doubts[s.number - 1]):
        caution(scenarios, about)
    analysed = not question.unknown or any(Problem(p, 0, question.ideal).interval for p in plans)
    return Sizing(question, scenarios, plans, _frame(records, scenarios, question), analysed)


class _Answer(NamedTuple):
    plan: Plan
    records: list[Record]
    doubts: list[str]


def _answers(question: Question, scenario: Scenario) -> list[_Answer]:
    answers = []
    for plan, solved, simulate in _plans(scenario, question):
        rows = [row | solved for row in _records(plan, simulate)]
        # A copy of the plan leaves its matrices behind.
        answers.append(_Answer(replace(plan), rows, [*doubts_about(plan, rows)]))
    return answers


def _unfit(scenario: Scenario, question: Question) -> Iterator[Mistake]:
    yield from question.testing.unfit(scenario, adding_clusters=question.unknown == "clusters")
    if question.confirm and not question.unknown:
        yield from inestimable(scenario, [m for m in scenario.models.values() if not m.has_formula])
    if not (
        with_formula(scenario) or (question.confirm and scenario.models and not question.unknown)
    ):
        message = f"{_no_formula()}. For a formula, add A or B"
        yield Mistake(("models",), message, shown(scenario.labels))


def _no_formula() -> str:
    return (
        "Models C and C-cell and users' methods have no power formula; `swsim run` gives it as "
        f"`rejection`, and {option('confirm')} simulates C and C-cell here"
    )


def _plans(scenario: Scenario, question: Question) -> Iterator[tuple[Plan, Record, bool]]:
    """Each plan, its answer, and whether to simulate it. A model without a formula is simulated
    at the first model's answer."""
    formulas = with_formula(scenario)
    others = [label for label in scenario.models if label not in formulas and question.confirm]
    if not question.unknown:
        for label in [*formulas, *others]:
            yield Plan(scenario, label, scenario.estimands, question.testing), {}, question.confirm
        return
    for label in formulas:
        for estimand in scenario.estimands:
            plan = Plan(scenario, label, [estimand], question.testing)
            answer, plan = Problem(plan, question.target, question.ideal).solve(question.unknown)
            solved = {UNKNOWNS[question.unknown]: answer}
            yield plan, solved, question.confirm and answer is not None
            if answer is not None:
                yield from ((replace(plan, label=other), solved, True) for other in others)
        others = []


def _records(plan: Plan, simulate: bool) -> list[Record]:
    if not simulate:
        return plan.records()
    from swsim.planning.confirm import confirmed  # it loads the whole of a run's machinery

    return confirmed(plan)


def _frame(
    records: Sequence[Record], scenarios: Sequence[Scenario], question: Question
) -> pd.DataFrame:
    frame = pd.DataFrame(records)
    if question.simulated:
        from swsim.planning.confirm import with_stored_rates

        frame = with_stored_rates(frame, scenarios, question.testing, question.simulated)
    leading = list(scenarios[0].columns)
    if question.unknown:
        answer = UNKNOWNS[question.unknown]
        frame = _typed_answers(frame, answer)
        leading.append(answer)
    leading += ["model", "intervention", "estimand", "truth", "expected", "se", "power"]
    if question.simulated:
        leading += ["rejection", "rejection_mcse"]
    return frame[list(dict.fromkeys([*leading, *frame.columns]))]


def _typed_answers(frame: pd.DataFrame, answer: str) -> pd.DataFrame:
    """Return it with an answer that was not found as missing, and so the counts that follow."""
    if answer == UNKNOWNS["effect"]:
        return frame.astype({answer: float})
    dependent = ["people"] if answer == UNKNOWNS["n"] else ["people", "clusters"]
    frame.loc[frame[answer].isna(), dependent] = None
    return frame.astype(dict.fromkeys([answer, "people", "clusters"], "Int64"))


def _left_out(scenario: Scenario, question: Question) -> Iterator[str]:
    served = scenario.models if question.confirm else with_formula(scenario)
    if len(served) < len(scenario.labels):
        yield _no_formula()
    if scenario.settings.transform:
        yield "The transform is ignored here; `swsim run` gives the power under it"


def doubts_about(plan: Plan, rows: Sequence[Record]) -> Iterator[str]:
    if not plan.model.has_formula:
        return
    level, subject = plan.testing.level(plan.scenario), f"Model {plan.label}"
    if any(
        row["truth"] * row[name] < 0 for row in rows for name in ("expected", "expected_analysed")
    ):
        yield f"{subject}: the expected estimate has the wrong sign, so this power misleads"
    subject += f" with the {plan.interval} interval would not hold its type I error"
    if (worst := max(row["type_1_error"] for row in rows)) > _TOLERATED * level:
        yield (
            f"{subject}: it rejects a true null about {100 * worst:.0f}% of the time, not "
            f"{100 * level:.3g}%, so its power misleads. Fit every variance of the data, or use "
            "the robust interval"
        )
    elif plan.wants_more_clusters:
        yield f"{subject} with so few clusters; use the robust interval"
