"""What was understood of a real trial, and the tables of its analysis."""

from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from swsim.analysis.effect_rows import PREDICTION
from swsim.analysis.joint_tests import CONSTANT, SUBGROUPS
from swsim.analysis.request import Request
from swsim.analysis.results import Results
from swsim.analysis.risks import MEASURES
from swsim.analysis.survival import curves_in_words
from swsim.data.dataset import Dataset
from swsim.design.time_scales import TimeScale
from swsim.errors import listing
from swsim.messages import notes
from swsim.outcomes.gaussian import GAUSSIAN
from swsim.outcomes.links import COMPLIER, Scale
from swsim.report.analysis.consort import CONSORT_TABLES, beyond_the_flow, consort_tables
from swsim.report.labels import (
    cell_text,
    describe,
    plain_table,
    split,
    varying,
    with_subgroups_named,
)
from swsim.report.schedule_grid import grid_table, sequences_of
from swsim.report.table import Column, Table, decimals_for, fixed, render
from swsim.report.words import interval_header

_CONSTANCY = (
    "Do not choose the primary model by this test: it has little power, and an analysis chosen "
    "after it loses its error rates. Name the model in the protocol."
)
_ROBUST = "robust intervals stay valid when the random effects are misspecified; prefer them."
_PREDICTED = "A predicted curve is shrunk towards its mean. Its limits take the variances as known."
_UNADJUSTED = "These pool the periods, so a trend over time is not allowed for."
_ICC_NAMES = {"icc": "ICC", "icc_subcluster": "ICC, in one ward", "icc_latent": "ICC, latent scale"}


def schedule_table(dataset: Dataset) -> Table:
    layout = dataset.trial.layout
    sequences = sorted(sequences_of(layout), key=lambda row: -int(layout.exposure[row[0]].sum()))
    names = Column(
        "clusters", [listing((dataset.clusters[i] for i in row), 3) for row in sequences]
    )
    unit = "people" if layout.observations > dataset.trial.row_count else "rows"
    return grid_table("Schedule", layout, sequences, names, dataset.periods, unit)


def note_understanding(dataset: Dataset) -> None:
    layout = dataset.trial.layout
    count = dataset.trial.row_count
    numbered = (f"{number} = {name}" for number, name in enumerate(dataset.interventions, start=1))
    people = ""
    if layout.observations > count:
        people = f", which summarise {layout.observations:,} people,"
    notes.info(
        f"Read {count:,} rows of '{dataset.outcome}'{people} in "
        f"{layout.clusters:,} clusters: {listing(dataset.clusters, 12)}.\n"
        f"Periods, in order: {', '.join(dataset.periods)}.\n"
        f"Interventions: {', '.join(numbered)}.\n\n" + render([schedule_table(dataset)], "table")
    )
    if dataset.event:
        notes.info(f"{dataset.event}.")
    if not dataset.left_out:
        notes.info("No rows were left out.")


def notes_for_csv(results: Results, table: str) -> Iterator[str]:
    """Yield what a readable table says in its labels and footnotes, and CSV cannot."""
    if table == "tests" and (results.tests["test"] == CONSTANT).any():
        yield _CONSTANCY
    if table == "flow":
        yield from beyond_the_flow(results.fits[0].dataset)
    if table == "estimates":
        dataset = results.fits[0].dataset
        in_words = with_interactions_named(results.estimates, dataset)["intervention"]
        pairs = zip(results.estimates["intervention"], in_words, strict=True)
        for label, meaning in dict.fromkeys(pairs):
            if label != meaning:
                yield f"The row {label} is the {meaning}, not the effect of both together."


def analysis_tables(results: Results, only: str | None = None) -> Iterator[Table]:
    """Yield every table that applies but the tests, or only the one named."""
    first = results.fits[0]
    dataset = first.dataset
    request = first.request
    if only in (None, "estimates") and len(results.estimates):
        yield from _estimates_tables(results, dataset, request)
    has_subgroups = any(model.subgroup for model in request.models.values())
    if only is None and has_subgroups and len(results.tests):
        of_subgroups = results.tests[results.tests["test"] == SUBGROUPS]
        yield from (_tests_table(rows, request) for rows in split(of_subgroups, ["test"]))
    wants_risks = only == "risks" or (only is None and request.family.is_binary)
    if request.family.is_categorical:
        if only in (None, "risks", "shares") and len(results.shares):
            yield _shares_table(results.shares, request)
    elif wants_risks and len(results.risks):
        yield _risks_table(results.risks, request)
    if only in (None, "covariates") and len(results.covariates):
        for rows in split(results.covariates, ["scale"]):
            yield _effects_table("Covariates", rows, request)
    if only in (None, "variances") and len(results.variances):
        yield _variances_table(results.variances, request)
    if only in (None, "exposure", "curves"):
        curves = results.exposure if only == "exposure" else results.curves
        yield from _curve_tables(curves, request)
    if only in CONSORT_TABLES:
        yield from consort_tables(results, str(only))
    if only == "survival":
        yield plain_table(curves_in_words(results.survival), results.survival, [_UNADJUSTED])
    if only == "tests":
        yield from (_tests_table(rows, request) for rows in split(results.tests, ["test"]))
    if only == "tipping":
        from swsim.report.analysis.tipping import tipping_sentences  # it loads Matplotlib

        tables = [
            _effects_table("Effects under shifts of the imputed outcomes", rows, request)
            for rows in split(results.tipping, ["scale"])
        ]
        yield from tables[:-1]
        yield replace(tables[-1], footnotes=[*tables[-1].footnotes, *tipping_sentences(results)])
    if only == "periods":
        yield from periods_tables(results)
    if only == "comparison":
        yield plain_table("Information criteria: lower is better", results.comparison.round(2))
    if only == "influence":
        rows = results.influence.dropna(axis="columns", how="all")
        yield plain_table("Each estimate without each cluster", rows)
    if only == "data":
        cells = {str(name): list(map(cell_text, column)) for name, column in results.data.items()}
        yield Table("The rows as fitted", [Column(*item, numeric=True) for item in cells.items()])


def periods_tables(results: Results) -> list[Table]:
    """Return a table of each model's period effects."""
    note = "Each period is compared with the first, under control."
    tables = [
        _effects_table("Period effects", rows, results.request)
        for rows in (split(results.periods, ["model"]) if len(results.periods) else [])
    ]
    return [replace(table, footnotes=[note, *table.footnotes]) for table in tables]


def _averaging(frame: pd.DataFrame, request: Request) -> list[str]:
    """Return the footnotes that say whose means a table of risks or shares has."""
    whose = "each subgroup's" if frame["subgroup"].notna().any() else "all the trial's"
    models = [request.models[label] for label in frame["model"].unique()]
    footnotes = []
    if not all(model.standardised for model in models):
        footnotes.append(
            f"Averaged over {whose} people, each in their own period: as if none had any "
            "intervention, and as if all had this one."
        )
    if any(model.standardised for model in models):
        footnotes.append(
            "Standardised figures are for the periods that have both conditions, weighted as the "
            "estimand says."
        )
    return footnotes


def _shares_table(shares: pd.DataFrame, request: Request) -> Table:
    footnotes = _averaging(shares, request)
    shares = with_subgroups_named(shares)
    keys = ["intervention", *varying(shares, ["estimand", "model"]), "category"]
    columns = [Column(key, list(shares[key])) for key in keys]
    columns += [Column(f"{name} %", fixed(100 * shares[name], 1), True) for name in MEASURES[:3]]
    return Table("Population shares of the categories", columns, footnotes)


def _estimates_tables(results: Results, dataset: Dataset, request: Request) -> Iterator[Table]:
    """Yield a table of estimates for each scale."""
    estimates = with_interactions_named(results.beside_robust, dataset)
    advice = [_ROBUST] if len(estimates) > len(results.estimates) else []
    for rows in split(estimates, ["scale"]):
        title = f"Effects on {dataset.outcome}{_kind_of_fit(rows, request)}"
        table = _effects_table(title, rows, request)
        yield replace(table, footnotes=[*table.footnotes, *advice])


def _curve_tables(curves: pd.DataFrame, request: Request) -> Iterator[Table]:
    """Yield a table of each model's curve, on its own time scale."""
    if curves.empty:
        return
    for rows in split(curves, ["model"]):
        if rows["clock"].iloc[0] == TimeScale.CALENDAR:
            yield _effects_table("Effect in each period", rows.drop(columns="exposure"), request)
        else:
            rows = rows.drop(columns="period", errors="ignore")
            yield _effects_table("Effect at each exposure time", rows, request)


def _kind_of_fit(rows: pd.DataFrame, request: Request) -> str:
    """Return words such as " (binomial, GEE, nested)". A plan's labels say this themselves."""
    model = request.models[rows["model"].iloc[0]]
    words = [request.family.name] if request.family != GAUSSIAN else []
    if model.gee and not request.plan:
        words += ["GEE", model.gee]
    if model.fixed_clusters and not request.plan:
        words.append("fixed clusters")
    return f" ({', '.join(words)})" if words else ""


def with_interactions_named(estimates: pd.DataFrame, dataset: Dataset) -> pd.DataFrame:
    """Return the estimates with x1+x2 named as an interaction: a reader would take it for both."""
    names = dataset.interventions
    pairs = dataset.trial.layout.overlaps
    words = {f"{names[a]}+{names[b]}": f"{names[a]} × {names[b]} interaction" for a, b in pairs}
    return estimates.replace({"intervention": words})


def _effects_table(title: str, frame: pd.DataFrame, request: Request) -> Table:
    """Return a table of estimates, which must all be on one scale."""
    subject = next(name for name in ("covariate", "intervention", "period") if name in frame)
    names = [
        name
        for name in (
            "subgroup",
            "estimand",
            "exposure",
            "period",
            "stratum",
            "model",
            "interval",
            "shift",
        )
        if name in frame and name != subject
    ]
    shown = varying(frame, names)
    if "clock" not in frame:
        shown.append("model")
    keys = [subject, *(name for name in names if name in shown)]
    shared = describe(frame.iloc[0], [name for name in names if name not in keys])
    frame = pd.concat(split(frame, [key for key in (subject, "estimand") if key in frame]))
    scale = request.models[frame["model"].iloc[0]].scale

    columns = [Column(key, ["" if pd.isna(x) else str(x) for x in frame[key]]) for key in keys]
    numbers = _effect_numbers(frame, scale, request)
    columns += [Column(name, cells, numeric=True) for name, cells in numbers.items() if any(cells)]
    if "people" in frame and frame["people"].nunique() > 1:
        columns.append(Column("people", [f"{count:,}" for count in frame["people"]], numeric=True))
    if "status" in frame:
        columns.append(Column("status", list(frame["status"])))
    footnotes = _effect_footnotes(frame, scale, request)
    return Table(f"{title}: {shared}" if shared else title, columns, footnotes)


def _effect_numbers(frame: pd.DataFrame, scale: Scale, request: Request) -> dict[str, list[str]]:
    """Return each numeric column's cells, by its header. Limits are of the ratio, if any."""
    decimals = decimals_for(frame["se"], digits=3)
    numbers = {name: fixed(frame[name], decimals) for name in ("estimate", "se")}
    numbers["df"] = fixed(frame["df"], 1)
    if scale.link.gives_ratios:
        numbers[scale.comparison(request.family.measure)] = fixed(frame["ratio"], decimals - 1)
        numbers[interval_header(request.alpha)] = _limits(
            frame["ratio_lower"], frame["ratio_upper"], decimals - 1
        )
    else:
        numbers[interval_header(request.alpha)] = _limits(
            frame["ci_lower"], frame["ci_upper"], decimals
        )
    numbers["p"] = _p_values(frame["p_value"])
    if "p_margin" in frame:
        numbers["margin p"] = _p_values(frame["p_margin"])
    if "p_permutation" in frame:
        numbers["permutation p"] = _p_values(frame["p_permutation"])
    for name in ("uptake", "fmi"):
        if name in frame:
            numbers[name] = fixed(frame[name], 2)
    if "loglik" in frame:
        numbers["loglik"] = fixed(frame["loglik"], 2)
    return numbers


def _effect_footnotes(frame: pd.DataFrame, scale: Scale, request: Request) -> list[str]:
    footnotes = []
    if (frame["interval"] == PREDICTION).any():
        footnotes.append(_PREDICTED)
    if request.hypothesis and "p_margin" in frame:
        footnotes.append(
            f"margin p is one-sided: below {request.alpha / 2:g}, it shows that "
            f"{request.hypothesis.in_words(request.family.measure)}."
        )
    if "fmi" in frame and frame["fmi"].notna().any():
        footnotes.append("fmi is the fraction of missing information.")
    if scale.qualifier == COMPLIER:
        footnotes.append(
            "estimate is the effect among compliers: that of allocation, divided by the uptake, "
            "which is "
            "allocation's effect on receipt."
        )
    elif scale.link.gives_ratios or request.family.is_binary_or_count:
        where = "within a cluster" if scale.conditional else "in the population"
        estimated = scale.in_words(request.family.measure)
        footnotes.append(f"estimate and se are of the {estimated}, {where}.")
    return footnotes


def _risks_table(risks: pd.DataFrame, request: Request) -> Table:
    footnotes = _averaging(risks, request)
    risks = with_subgroups_named(risks)
    names = ["estimand", "model", "interval"]
    keys = ["intervention", *varying(risks, names), "measure"]
    decimals = decimals_for(risks["se"], digits=2)
    columns = [Column(key, list(risks[key])) for key in keys]
    columns += [Column(name, fixed(risks[name], decimals), True) for name in ("estimate", "se")]
    limits = _limits(risks["ci_lower"], risks["ci_upper"], decimals)
    columns.append(Column(interval_header(request.alpha), limits, numeric=True))
    title = f"Population {request.family.measure}s"
    shared = describe(risks.iloc[0], [name for name in names if name not in keys])
    return Table(f"{title}: {shared}" if shared else title, columns, footnotes)


def _limits(lower: pd.Series, upper: pd.Series, decimals: int) -> list[str]:
    pairs = zip(fixed(lower, decimals), fixed(upper, decimals), strict=True)
    return [f"{low} to {high}" if low else "" for low, high in pairs]


def _tests_table(tests: pd.DataFrame, request: Request) -> Table:
    numbers = {"F": ("f", 2), "numerator df": ("df_numerator", 0), "df": ("df", 1)}
    tests = with_subgroups_named(tests)
    keys = ["model", "intervention", *varying(tests, ["estimand"]), "interval"]
    columns = [Column(key, list(tests[key])) for key in keys]
    columns += [Column(name, fixed(tests[key], d), True) for name, (key, d) in numbers.items()]
    columns.append(Column("p", _p_values(tests["p_value"]), numeric=True))
    if tests["test"].iloc[0] == SUBGROUPS:
        return Table("Is the effect the same in every subgroup?", columns)
    time_scales = dict.fromkeys(
        request.models[label].effect.time_scale.in_words for label in tests["model"]
    )
    return Table(f"Is the effect constant over {' or '.join(time_scales)}?", columns, [_CONSTANCY])


def _p_values(values: pd.Series) -> list[str]:
    return ["<0.001" if p < 0.001 else fixed([p], 3)[0] for p in values]


def _variances_table(variances: pd.DataFrame, request: Request) -> Table:
    components = sorted(
        variances["component"].unique(), key=lambda n: (n in _ICC_NAMES, n == "residual")
    )
    columns = [Column("component", [_ICC_NAMES.get(name, name) for name in components])]
    for rows in split(variances, ["model"]):
        found = rows.set_index("component")["value"].dropna()
        cells = [f"{found[name]:.4g}" if name in found else "" for name in components]
        columns.append(Column(f"Model {rows['model'].iloc[0]}", cells, numeric=True))
    only_gee = all(model.gee for model in request.models.values())
    return Table("Working correlations" if only_gee else "Variance components", columns)
