"""The summary that opens a plan's report, for a clinician."""

import math
import re
from collections.abc import Iterator, Sequence

from swsim.analysis.sap.plan import Kind
from swsim.analysis.sap.results import SapResults
from swsim.analysis.sap.running import Part
from swsim.errors import counted
from swsim.report.analysis.summary import analysis_summary, p_in_words, sentences
from swsim.report.paper.effects import Effect, effects_in, outcome_label, with_limits
from swsim.report.paper.tables import interaction_p, sensitivity_groups, subgroup_label
from swsim.report.words import joined


def summary_paragraphs(results: SapResults) -> Iterator[str]:
    mains = results.of_kind(Kind.MAIN)
    for part in mains:
        if part.entry.is_primary and part.fitted:
            first, *others = map(_with_minus_signs, analysis_summary(part.fitted))
            yield from [f"Primary outcome. {first}", *others]
            yield from filter(None, [sentences(_permutation_tests(part))])
    for group in sensitivity_groups(results):
        yield from filter(None, [sentences(_sensitivity(group))])
    if tests := list(_interactions(results.of_kind(Kind.SUBGROUP))):
        yield f"Subgroups. {sentences(tests)}"
    if secondary := [
        _in_brief(results, k) for p in mains if not p.entry.is_primary for k in effects_in(p)
    ]:
        yield f"Secondary outcomes. {sentences(secondary)}"
    for part in results.parts:
        if part.failure:
            yield (
                f"{outcome_label(part)}: the analysis “{part.entry.name}” failed, and has no "
                "estimate."
            )


def _permutation_tests(part: Part) -> Iterator[str]:
    for effect in effects_in(part):
        if p_value := p_in_words(effect.permutation_p):
            yield f"{_subject(effect)}: the permutation test gave {p_value}"


def _with_minus_signs(text: str) -> str:
    return re.sub(r"(?<= )-(?=\d)", "−", text)


def _sensitivity(group: Sequence[Part]) -> Iterator[str]:
    """Yield the range of each effect, over the analyses that estimate the same thing."""
    main, *others = group
    for effect in effects_in(main):
        every = [
            other
            for part in others
            for other in effects_in(part)
            if (other.intervention, other.level) == (effect.intervention, effect.level)
            and _endpoint(other) == _endpoint(effect)
        ]
        for other in every:
            if other.verdict and other.margin != effect.margin:
                yield f"{_subject(other)}: in “{other.part.entry.name}”, {other.verdict}"
        alike = [other for other in every if other.measure == effect.measure]
        if not alike:
            continue
        low, high = (
            with_limits([pick(k.numbers[0] for k in alike), math.nan, math.nan])
            for pick in (min, max)
        )
        count = counted(len(alike), "sensitivity analysis", "sensitivity analyses")
        if len(alike) < len(others):
            count += " that estimated the same measure of the same outcome"
        span = f"was {low}" if low == high else f"ranged from {low} to {high}"
        yield f"{_subject(effect)}: in {count}, the {effect.measure} {span}"
        yield from _other_conclusions(effect, alike)


def _endpoint(effect: Effect) -> tuple[object, ...]:
    """Return what tells one outcome from another: its column, its event, or its order."""
    roles = effect.fitted.request.roles
    categories = tuple(effect.fitted.trial.labels.categories)
    return effect.fitted.dataset.outcome, roles.status, tuple(roles.event), categories


def _other_conclusions(main: Effect, alike: Sequence[Effect]) -> Iterator[str]:
    """Yield the analyses that test the main one's hypothesis, and conclude otherwise."""
    differing = [k for k in alike if k.margin == main.margin and k.rejects != main.rejects]
    if not differing:
        return
    finding = f"{'included' if main.rejects else 'did not include'} {int(main.is_ratio)}"
    if main.margin is not None:
        finding = f"{'did not show' if main.rejects else 'showed'} non-inferiority"
    names = joined(f"“{other.part.entry.name}”" for other in differing)
    yield f"Unlike that of the main analysis, the confidence interval {finding} in {names}"


def _subject(effect: Effect) -> str:
    several = len(effect.fitted.dataset.interventions) > 1
    parts = [outcome_label(effect.part), effect.intervention * several, effect.level]
    return ", ".join(filter(None, parts))


def _interactions(parts: Sequence[Part]) -> Iterator[str]:
    """Yield a sentence for each outcome and intervention."""
    tests: dict[str, list[str]] = {}
    for part in parts:
        for effect in {k.intervention: k for k in effects_in(part)}.values():
            subject = f"the effect of {effect.intervention} on {outcome_label(part)}"
            p_value = p_in_words(interaction_p(effect)) or "no p-value"
            tests.setdefault(subject, []).append(f"{p_value} for “{subgroup_label(part)}”")
    for subject, found in tests.items():
        yield f"Tests of whether {subject} differs between subgroups gave {joined(found)}"


def _in_brief(results: SapResults, effect: Effect) -> str:
    level = f"({100 * (1 - effect.fitted.request.alpha):g}% CI "
    text = (
        f"{_subject(effect)}: {effect.measure}{effect.timing} {effect.in_words.replace('(', level)}"
    )
    p_values = [p_in_words(effect.found["p_value"])]
    if permuted := p_in_words(effect.permutation_p):
        p_values.append(f"permutation {permuted}")
    if adjusted := p_in_words(results.adjusted_p.get((effect.part, effect.target), math.nan)):
        p_values.append(f"adjusted {adjusted}")
    return ", ".join(filter(None, [text, *p_values, effect.verdict]))
