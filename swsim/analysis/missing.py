"""A real trial's missing values: the completed copies that are fitted, and what to say of them."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from swsim.analysis.request import Request
from swsim.data.dataset import Dataset
from swsim.design.covariate_columns import source_of
from swsim.design.trial import Trial
from swsim.errors import DataWarning, ModelWarning, listing
from swsim.messages import notes, option, warn
from swsim.models.model import Model
from swsim.streams import Stream

if TYPE_CHECKING:
    from swsim.models.imputation.chained import Imputations


class Completed(NamedTuple):
    copies: list[Dataset]  # one, unless there are fits to pool
    imputations: "Imputations | None" = None  # swsim's own, from which they came


def completed(dataset: Dataset, model: Model, request: Request) -> Completed:
    """Return the completed copies to which a model is fitted."""
    trial = dataset.trial
    if dataset.copies:
        return Completed(list(dataset.copies))
    if not (model.impute and trial.has_missing_values):
        return Completed([dataset])
    from swsim.models.imputation.chained import imputations_of  # its solver is slow to load

    rng = Stream.keyed(request.seed, {}).for_imputation(1)
    imputations = imputations_of(trial, model, dataset.outcome, rng)
    copies = [replace(dataset, trial=each) for each in imputations.copies(model.shift)]
    return Completed(copies, imputations)


def missing_counts(dataset: Dataset, model: Model) -> dict[str, int]:
    """Return how many rows lack each of a model's incomplete columns, with the outcome first."""
    trial = dataset.trial
    columns = {dataset.outcome: trial.outcome}
    for column, values in trial.covariates.items():
        if name := source_of(column, [*model.covariates, *model.auxiliary]):
            columns[name] = values
    counts = {name: round(trial.copies[np.isnan(values)].sum()) for name, values in columns.items()}
    return {name: count for name, count in counts.items() if count}


def note_missing_values(dataset: Dataset, model: Model, request: Request) -> None:
    for note in _notes(dataset, model, request):
        notes.info(note)


def _notes(dataset: Dataset, model: Model, request: Request) -> Iterator[str]:
    counts = missing_counts(dataset, model)
    rows = dataset.trial.row_count
    shares = listing(
        (f"{k} in {count:,} rows ({count / rows:.1%})" for k, count in counts.items()), 30
    )
    if request.roles.missing_indicator and counts:
        yield f"Kept with an indicator of being missing: {shares}."
    if not model.impute:
        return
    if counts:
        yield f"Imputed {model.impute} times: {shares}."
    else:
        warn(
            "No row lacks a value, so nothing is imputed: this is the analysis of the rows as "
            "they are.",
            ModelWarning,
        )
    if absent := _absent_visits(dataset.trial):
        warn(
            f"Some people have no row for a period in which their cluster was observed, {absent:,} "
            "times in all. Such visits are not imputed. If they were missed, add their rows, "
            "with an "
            "empty outcome.",
            DataWarning,
        )
    is_outcome_alone = list(counts) == [dataset.outcome] and not (model.auxiliary or model.shift)
    if is_outcome_alone and model.is_mixed:
        yield (
            "Only the outcome is missing, so imputation adds nothing to a mixed model of the "
            "complete "
            f"rows, unless a column that predicts it is given as {option('auxiliary')}."
        )
    if model.shift and dataset.outcome not in counts:
        warn(f"{option('shift')} changes nothing, since no outcome is missing.", ModelWarning)


def _absent_visits(trial: Trial) -> int:
    """Return how many more rows a cohort would have if everybody were seen in every period."""
    if trial.person is None:
        return 0
    cluster = np.zeros(trial.person.max() + 1, dtype=np.int64)
    cluster[trial.person] = trial.layout.cell_cluster[trial.cell]
    return max(int(trial.layout.observed[cluster].sum()) - len(trial.person), 0)


def note_too_few_copies(estimates: pd.DataFrame, label: str, copies: int, is_own: bool) -> None:
    """Warn unless there is a copy for each percent of missing information (White, Royston and Wood
    2011)."""
    fmi = estimates.loc[estimates["model"] == label, "fmi"].max()
    if 100 * fmi > copies:
        # The fraction is itself uncertain, so the advice has some room to spare.
        enough = 10 * math.ceil(12 * fmi)
        remedy = f"give {option('impute', enough)}" if is_own else f"make {enough} or more"
        warn(
            f"Model {label}: the fraction of missing information is {fmi:.2f}, so {copies} "
            "imputations are too few, and others would give a noticeably different interval; "
            f"{remedy}.",
            ModelWarning,
        )
