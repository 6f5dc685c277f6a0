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


def _with_minus_signs(text: str) -> str:
    return re.sub(r"(?<= )-(?=\d)", "−", text)


def _sensitivity(group: Sequence[Part]) -> Iterator[str]:
    """Yield the range of each effect, over the analyses that estimate the same measure."""
    main, *others = group
    for effect in effects_in(main):
        alike = [
            other
            for part in others
            for other in effects_in(part)
            if (other.measure, other.intervention, other.level)
            == (effect.measure, effect.intervention, effect.level)
        ]
        if not alike:
            continue
        low, high = (
            with_limits([pick(k.numbers[0] for k in alike), math.nan, math.nan])
            for pick in (min, max)
        )
        count = counted(len(alike), "sensitivity analysis", "sensitivity analyses")
        if len(alike) < len(others):
            count += " that estimated the same measure"
        span = f"was {low}" if low == high else f"ranged from {low} to {high}"
        yield f"{_subject(effect)}: in {count}, the {effect.measure} {span}"
        if differing := [k.part.entry.name for k in alike if _is_clear(k) != _is_clear(effect)]:
            verb = "included" if _is_clear(effect) else "did not include"
            names = joined(f"“{name}”" for name in differing)
            yield (
                f"Unlike that of the main analysis, the confidence interval {verb} "
                f"{int(effect.is_ratio)} in "
                f"{names}"
            )


def _is_clear(effect: Effect) -> bool:
    return not effect.numbers[1] <= float(effect.is_ratio) <= effect.numbers[2]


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
    text = f"{_subject(effect)}: {effect.measure} {effect.in_words}"
    p_values = [p_in_words(effect.found["p_value"])]
    if adjusted := p_in_words(results.adjusted_p.get((effect.part, effect.target), math.nan)):
        p_values.append(f"adjusted {adjusted}")
    return ", ".join(filter(None, [text, *p_values]))
