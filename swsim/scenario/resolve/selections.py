"""The entries of `models` that select among others, whose likelihoods must be comparable."""

import itertools
from collections.abc import Mapping

import numpy as np

from swsim.design.layout import Layout
from swsim.design.random_terms import RANDOM_TERMS
from swsim.errors import InputError, suggest
from swsim.models.model import Model
from swsim.models.terms import terms_of
from swsim.scenario.resolve.draft import Draft
from swsim.scenario.selection import TEST, Selection
from swsim.scenario.settings import ModelSettings

_ROUNDING = 1e-6


def resolve_selections(
    draft: Draft, layout: Layout, models: Mapping[str, Model]
) -> dict[str, Selection] | None:
    """Return the selections by label, or None if one is faulty."""
    entries = {str(entry.label): entry for entry in draft.filled["models"]}
    selections = {}
    for label, entry in entries.items():
        if entry.select:
            try:
                selections[label] = _selection(entry, entries, models, layout)
            except InputError as error:
                draft.refuse("models", f"{label}: {error}")
                return None
    return selections


def _selection(
    entry: ModelSettings,
    entries: Mapping[str, ModelSettings],
    models: Mapping[str, Model],
    layout: Layout,
) -> Selection:
    labels = entry.select or ()
    for label in labels:
        if label not in entries:
            remedy = suggest(label, models) if models else "add it to models"
            raise InputError(f"no entry of models is labelled '{label}'; {remedy}")
        model = models.get(label)
        if not (model and model.is_mixed and model.reports_coefficients) or model.impute:
            raise InputError(
                f"{label} has no likelihood to compare; list only built-in mixed models, "
                "without standardise, received or impute"
            )
    for pair in itertools.combinations(labels, 2):
        if fault := _why_not_comparable(models[pair[0]], models[pair[1]], layout):
            raise InputError(f"{' and '.join(pair)} {fault}")
        if entries[pair[0]].estimands != entries[pair[1]].estimands:
            raise InputError(f"{' and '.join(pair)} report different estimands; give both the same")
    candidates = {label: models[label] for label in labels}
    if entry.by == TEST:
        _check_nested(candidates, layout)
    return Selection(str(entry.by), candidates, {label: entries[label] for label in labels})


def _why_not_comparable(first: Model, second: Model, layout: Layout) -> str | None:
    if first.family.has_residual != second.family.has_residual or first.scale != second.scale:
        return "differ in family or link, so their results cannot be compared; give both the same"
    if first.subgroup != second.subgroup:
        return "report different subgroups; give both the same"
    if {*first.covariates} != {*second.covariates} and first.scale.conditional:
        return (
            "adjust for different covariates, so they estimate different conditional effects; "
            "give both the same"
        )
    if first.reml != second.reml:
        return "have likelihoods that cannot be compared, by REML and ML; give both likelihood: ml"
    if first.reml and not _has_same_columns(first, second, layout):
        return (
            "differ in their fixed effects, so their REML likelihoods cannot be compared; give "
            "both likelihood: ml"
        )
    return None


def _has_same_columns(first: Model, second: Model, layout: Layout) -> bool:
    """Whether the fixed columns are identical. Even rescaling one changes a REML likelihood."""
    ours, theirs = [terms_of(layout, model).fixed for model in (first, second)]
    return {*first.covariates} == {*second.covariates} and np.array_equal(ours, theirs)


def _check_nested(candidates: Mapping[str, Model], layout: Layout) -> None:
    if len(candidates) != 2:
        raise InputError("a test compares two models; list the simpler and then the larger")
    (first, simpler), (second, larger) = candidates.items()
    if _is_within(larger, simpler, layout):
        raise InputError(
            f"{second} adds nothing to {first}; list the simpler model first, and then the larger"
        )
    if not _is_within(simpler, larger, layout):
        raise InputError(f"{first} is not nested in {second}, as a test needs; use aic or bic")


def _is_within(simpler: Model, larger: Model, layout: Layout) -> bool:
    """Whether one model is a special case of another, on this layout."""
    # A decaying effect holds the constant one, whose key the model lists too.
    kinds = {*larger.kinds, *(RANDOM_TERMS[key] for key in larger.random)}
    if not ({*simpler.kinds} <= kinds and {*simpler.covariates} <= {*larger.covariates}):
        return False
    if simpler.correlated and not larger.correlated:
        return False
    families = simpler.family.name, larger.family.name
    if families[0] != families[1] and families != ("poisson", "negative_binomial"):
        return False
    columns = terms_of(layout, simpler).fixed
    terms = terms_of(layout, larger)
    left_over = columns - terms.fixed @ (terms.least_squares @ columns)
    return bool(np.abs(left_over).max() < _ROUNDING * np.abs(columns).max())
