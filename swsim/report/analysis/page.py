"""One page about a real trial's analysis."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

from swsim._version import __version__
from swsim.analysis.request import Request
from swsim.analysis.results import Results
from swsim.data.dataset import Dataset
from swsim.errors import counted, listing
from swsim.messages import option
from swsim.models.inference.intervals import INTERVALS
from swsim.report import in_r
from swsim.report.analysis.consort import CONSORT_TABLES, consort_tables
from swsim.report.analysis.plots import analysis_figure
from swsim.report.analysis.r_check import r_script
from swsim.report.analysis.summary import analysis_summary
from swsim.report.analysis.tables import analysis_tables, schedule_table
from swsim.report.analysis.tipping import CAPTION, tipping_figure, tipping_sentences
from swsim.report.document import (
    Block,
    Document,
    Facts,
    Heading,
    Paragraph,
    Picture,
    warnings_section,
)
from swsim.report.study.ademp import estimand_in_words
from swsim.report.words import joined
from swsim.report.writing import write_report


def write_analysis_page(path: Path, results: Results, source: str, warnings: Sequence[str]) -> None:
    """Write the report of a real trial.

    It holds no person's row, so it can be handed on. `source` names the data.
    """
    fits = results.fits
    dataset = fits[0].dataset
    request = fits[0].request
    tables = [*analysis_tables(results)]
    tests = analysis_tables(results, "tests") if len(results.tests) else ()
    tables += [table for table in tests if table.title not in {shown.title for shown in tables}]
    used = results.beside_robust.get("interval", fits[0].intervals)
    methods = {f"Model {fitted.label}": fitted.model.in_words for fitted in fits}
    for estimands in (each.estimands for each in request.specifications):
        methods |= {f"Estimand: {each.name}": estimand_in_words(each) for each in estimands}
    methods |= {f"Interval: {name}": INTERVALS[name] for name in dict.fromkeys(used)}
    caption = "The data, each model's curves over its own time scale, and the estimates."
    # The page asks the user to save a file, which must not replace their data.
    exported = "fitted_rows.csv" if source.casefold() == in_r.FILE else in_r.FILE
    blocks: list[Block] = [Paragraph(text, "summary") for text in analysis_summary(fits[0])]
    if warnings:
        blocks.append(Paragraph("Read the warnings below before quoting this.", "note"))
    blocks += [
        Heading("The trial and its outcomes"),
        *(table for name in CONSORT_TABLES for table in consort_tables(results, name)),
        *warnings_section(warnings),
        Heading("Results of each model"),
        Picture(partial(analysis_figure, results), caption),
        *tables,
        *_tipping(results),
        Heading("Data"),
        Facts(_data(dataset, source) | {"Family": request.family.name} | _randomisation(request)),
        schedule_table(dataset),
        Heading("Methods"),
        Facts(methods | {"Software": f"swsim {__version__}"}),
        Heading("The same models in R"),
        Paragraph(
            f"Repeat this analysis with {option('table', 'data')}, and save those rows as CSV in "
            f"{exported}. Clusters and periods are numbered there in the order above. This script "
            "then prints R's estimates, SEs and p-values beside swsim's."
        ),
        Facts(_columns(results)),
        Paragraph(r_script(results, exported), "code"),
    ]
    write_report(path, Document(f"Stepped-wedge analysis of {fits[0].wording.outcome}", blocks))


def _tipping(results: Results) -> list[Block]:
    if results.tipping.empty:
        return []
    return [
        Heading("If outcomes are not missing at random"),
        *map(Paragraph, tipping_sentences(results)),
        Picture(partial(tipping_figure, results), CAPTION),
    ]


def _data(dataset: Dataset, source: str) -> dict[str, str]:
    trial = dataset.trial
    layout = dataset.trial.layout
    rows = f"{trial.row_count:,}"
    if trial.person is not None:
        rows += f", of {trial.person.max() + 1:,} people"
    elif layout.observations > trial.row_count:
        rows += f", which summarise {layout.observations:,} people"
    left_out = (
        f"{counted(len(found), 'row')} with {why}" for why, found in dataset.left_out.items()
    )
    numbered = (f"{k} is {name}" for k, name in enumerate(dataset.interventions, start=1))
    return {
        "Source": source,
        "Rows fitted": rows,
        "Rows left out": "; ".join(left_out) or "none",
        "Clusters": f"{layout.clusters:,}: {listing(dataset.clusters, 30)}",
        "Periods, in order": ", ".join(dataset.periods),
        "Interventions": "; ".join(numbered),
        "Outcome": ". ".join(filter(None, [dataset.outcome, dataset.event])),
    }


def _randomisation(request: Request) -> dict[str, str]:
    """Return how the clusters were randomised, if the record of that was given."""
    randomisation = request.allocation.randomisation if request.allocation else None
    if randomisation is None:
        return {}
    how = "Drawn with equal probability from all possible allocations"
    if randomisation.balance:
        how = f"Constrained: drawn from the {randomisation.keep:.0%} of allocations that best "
        how += f"balance {joined(randomisation.balance)}"
    if any(randomisation.strata):
        how += f", within {len(set(randomisation.strata))} strata"
    return {"Randomisation": f"{how}, with the seed {randomisation.seed}"}


def _columns(results: Results) -> dict[str, str]:
    """Return what the names in the R calls stand for."""
    dataset = results.fits[0].dataset
    columns = {"y": dataset.outcome}
    for k, name in enumerate(dataset.interventions, start=1):
        columns[f"x{k}, e{k}"] = f"{name}: whether treated, and the exposure time"
    if dataset.trial.subgroup is not None:
        columns["subgroup"] = f"numbered in this order: {', '.join(dataset.trial.labels.subgroups)}"
    for fitted in results.fits:
        model = "" if results.shares_rows else f" of Model {fitted.label}"
        numbered = enumerate(fitted.rows_for_export.covariates, start=1)
        columns |= {f"z{k}{model}": name for k, name in numbered}
    return columns
