"""What was understood of a real trial, and the tables of its analysis."""

from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from swsim.analysis.dataset import Dataset
from swsim.analysis.request import Request
from swsim.analysis.tables import PREDICTION, Analysis, beside_robust, fits_of
from swsim.errors import listing
from swsim.messages import notes
from swsim.report.labels import cell_text, describe, split, varying
from swsim.report.schedule_grid import grid_table, sequences_of
from swsim.report.table import Column, Table, decimals_for, fixed, render

CONSTANCY = (
    "Do not choose the primary model by this test: it has little power, and an analysis chosen "
    "after it loses its error rates. Name the model in the protocol."
)
_ROBUST = "robust intervals stay valid when the random effects are misspecified; prefer them."
_PREDICTED = "A predicted curve is shrunk towards its mean. Its limits take the variances as known."
_ICC_NAMES = {"icc": "ICC", "icc_latent": "ICC, latent scale"}


def schedule_table(dataset: Dataset) -> Table:
    layout = dataset.trial.layout
    sequences = sorted(sequences_of(layout), key=lambda row: -int(layout.exposure[row[0]].sum()))
    names = Column(
        "clusters", [listing((dataset.clusters[i] for i in row), 3) for row in sequences]
    )
    unit = "people" if layout.observations > len(dataset.trial.outcome) else "rows"
    return grid_table("Schedule", layout, sequences, names, dataset.periods, unit)


def note_understanding(dataset: Dataset) -> None:
    layout, count = dataset.trial.layout, len(dataset.trial.outcome)
    numbered = (f"{number} = {name}" for number, name in enumerate(dataset.interventions, start=1))
    people = f", which summarise {layout.observations:,} people," * (layout.observations > count)
    notes.info(
        f"Read {count:,} rows of '{dataset.outcome}'{people} in "
        f"{layout.clusters:,} clusters: {listing(dataset.clusters, 12)}.\n"
        f"Periods, in order: {', '.join(dataset.periods)}.\n"
        f"Interventions: {', '.join(numbered)}.\n\n" + render([schedule_table(dataset)], "table")
    )
    if not dataset.left_out:
        notes.info("No rows were left out.")


def analysis_tables(analysis: Analysis, only: str | None = None) -> Iterator[Table]:
    """Every table that applies but the tests, or only the one named."""
    first = fits_of(analysis)[0]
    dataset, request = first.dataset, first.request
    kind = f" ({request.family.name})" if request.family.counts_events else ""
    if only in (None, "estimates") and len(analysis.estimates):
        estimates = with_interactions_named(beside_robust(analysis), dataset)
        table = _effects_table(f"Effects on {dataset.outcome}{kind}", estimates, request)
        beside = len(estimates) > len(analysis.estimates)
        yield replace(table, footnotes=[*table.footnotes, *[_ROBUST] * beside])
    if only in (None, "covariates") and len(analysis.covariates):
        yield _effects_table("Covariates", analysis.covariates, request)
    if only in (None, "variances"):
        yield _variances_table(analysis.variances)
    if only in (None, "exposure", "curves"):
        curves = analysis.exposure if only == "exposure" else analysis.curves
        for rows in split(curves, ["model"]) if len(curves) else ():
            yield _effects_table("Effect at each exposure time", rows, request)
    if only == "tests":
        yield tests_table(analysis.tests)
    if only == "data":
        cells = {str(name): list(map(cell_text, column)) for name, column in analysis.data.items()}
        yield Table("The rows as fitted", [Column(*item, numeric=True) for item in cells.items()])


def with_interactions_named(estimates: pd.DataFrame, dataset: Dataset) -> pd.DataFrame:
    """Everywhere but in the CSV's rows, x1+x2 would mean both."""
    names, pairs = dataset.interventions, dataset.trial.layout.overlaps
    words = {f"{names[a]}+{names[b]}": f"{names[a]} × {names[b]} interaction" for a, b in pairs}
    return estimates.replace({"intervention": words})


def _effects_table(title: str, frame: pd.DataFrame, request: Request) -> Table:
    subject = "covariate" if "covariate" in frame else "intervention"
    names = [name for name in ("estimand", "exposure", "model", "interval") if name in frame]
    keys = [
        subject,
        *(
            n
            for n in names
            if n in varying(frame, names) or (n == "model" and "exposure" not in frame)
        ),
    ]
    shared = describe(frame.iloc[0], [name for name in names if name not in keys])
    frame = pd.concat(split(frame, [key for key in (subject, "estimand") if key in frame]))
    decimals, level = (
        decimals_for(frame["se"], digits=3),
        f"{100 * (1 - request.alpha):g}% interval",
    )

    def limits(lower: str, upper: str, decimals: int) -> list[str]:
        pairs = zip(fixed(frame[lower], decimals), fixed(frame[upper], decimals), strict=True)
        return [f"{a} to {b}" if a else "" for a, b in pairs]

    numbers = {name: fixed(frame[name], decimals) for name in ("estimate", "se")}
    numbers["df"] = fixed(frame["df"], 1)
    footnotes = [_PREDICTED] * bool((frame["interval"] == PREDICTION).any())
    if "ratio" in frame:
        numbers[request.scale.comparison(request.family.measure)] = fixed(
            frame["ratio"], decimals - 1
        )
        numbers[level] = limits("ratio_lower", "ratio_upper", decimals - 1)
        scale = request.scale.in_words(request.family.measure)
        footnotes.append(f"estimate and se are of the {scale}, within a cluster.")
    else:
        numbers[level] = limits("ci_lower", "ci_upper", decimals)
    numbers["p"] = _p_values(frame)
    columns = [Column(key, [str(value) for value in frame[key]]) for key in keys]
    columns += [Column(name, cells, numeric=True) for name, cells in numbers.items() if any(cells)]
    if "loglik" in frame:
        columns += [
            Column("loglik", fixed(frame["loglik"], 2), True),
            Column("status", list(frame["status"])),
        ]
    return Table(f"{title}: {shared}" if shared else title, columns, footnotes)


def tests_table(tests: pd.DataFrame) -> Table:
    numbers = {"F": ("f", 2), "numerator df": ("df_numerator", 0), "df": ("df", 1)}
    columns = [Column(key, list(tests[key])) for key in ("model", "intervention")]
    columns += [Column(name, fixed(tests[key], d), True) for name, (key, d) in numbers.items()]
    columns.append(Column("p", _p_values(tests), numeric=True))
    return Table("Is the effect constant over exposure time?", columns, [CONSTANCY])


def _p_values(frame: pd.DataFrame) -> list[str]:
    return ["<0.001" if p < 0.001 else fixed([p], 3)[0] for p in frame["p_value"]]


def _variances_table(variances: pd.DataFrame) -> Table:
    components = sorted(
        variances["component"].unique(), key=lambda n: (n in _ICC_NAMES, n == "residual")
    )
    columns = [Column("component", [_ICC_NAMES.get(name, name) for name in components])]
    for rows in split(variances, ["model"]):
        found = dict(zip(rows["component"], rows["value"], strict=True))
        cells = [f"{found[name]:.4g}" if name in found else "" for name in components]
        columns.append(Column(f"Model {rows['model'].iloc[0]}", cells, numeric=True))
    return Table("Variance components", columns)
