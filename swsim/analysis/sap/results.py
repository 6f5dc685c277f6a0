"""The tables of a whole plan: those of its analyses, joined."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from swsim.analysis.departures import compare_schedules
from swsim.analysis.fitted import Fitted
from swsim.analysis.results import Results
from swsim.analysis.sap.multiplicity import adjusted
from swsim.analysis.sap.plan import Entry, Kind, Sap
from swsim.analysis.sap.population import Population
from swsim.analysis.sap.running import Part, Prepare, run_analyses
from swsim.data.copies import sources_of_copies
from swsim.data.dataset import Dataset
from swsim.data.source import DataSource
from swsim.design.estimands import Target
from swsim.errors import PlanDeparture, SwsimError
from swsim.messages import HeldWarning, held_warnings, warn, without_notes


class SapResults:
    def __init__(
        self, sap: Sap, source: DataSource, parts: Sequence[Part], departures: Sequence[HeldWarning]
    ) -> None:
        """`departures` are those from the plan as a whole."""
        self.departures = departures
        self.sap = sap
        self.source = source
        self.parts = parts
        self._tables: dict[str, pd.DataFrame] = {}

    @property
    def fits(self) -> list[Fitted]:
        return [fitted for part in self.parts if part.results for fitted in part.results.fits]

    def of_kind(self, kind: Kind) -> list[Part]:
        """Return those analyses, with the primary outcomes' first."""
        parts = [part for part in self.parts if part.entry.kind == kind]
        return sorted(parts, key=lambda part: not part.entry.is_primary)

    @cached_property
    def population(self) -> Population:
        if not self.fits:
            raise SwsimError("no analysis succeeded; the warnings above give the reasons")
        with held_warnings(), without_notes():  # the analyses have said all this of the same rows
            source = self.source
            request = self.sap.primary.request
            if request.roles.imputed:  # the original, or else the first copy
                source = next(
                    iter(sources_of_copies(source, request.roles, request.reading).values())
                )
            return Population(self.sap, source, self.fits[0].wording)

    @cached_property
    def adjusted_p(self) -> dict[tuple[Part, Target], float]:
        """The adjusted p-value of each effect that is quoted for a secondary outcome."""
        secondary = [part for part in self.of_kind(Kind.MAIN) if not part.entry.is_primary]
        if not (self.sap.multiplicity and self.fits):
            return {}
        p_values: dict[tuple[Part, Target], float] = {}
        for part in secondary:
            if fitted := part.fitted:
                found = fitted.answers(fitted.preferred_interval, fitted.main_targets)[1].p_value
                p_values |= {(part, k): p for k, p in zip(fitted.main_targets, found, strict=True)}
        every = np.array([*p_values.values(), *[np.nan] * (self.test_count - len(p_values))])
        return dict(zip(p_values, adjusted(every, self.sap.multiplicity).tolist(), strict=False))

    @property
    def test_count(self) -> int:
        """The number of tests that are adjusted for. A failed analysis still has its own."""
        interventions = len(self.fits[0].dataset.interventions)
        return sum(
            len(part.fitted.main_targets) if part.fitted else interventions
            for part in self.of_kind(Kind.MAIN)
            if not part.entry.is_primary
        )

    def table(self, name: str) -> pd.DataFrame:
        if name in ("characteristics", "clusters"):
            frame: pd.DataFrame = getattr(self.population, name)
            return frame
        if name not in self._tables:
            self._tables[name] = self.joined(name, self.parts)
        return self._tables[name]

    def joined(self, name: str, parts: Sequence[Part]) -> pd.DataFrame:
        """Return one table of some analyses, with the columns that tell those apart."""
        frames = [self._of_part(name, part) for part in parts]
        frames = [frame for frame in frames if len(frame)]
        if not frames:
            return pd.DataFrame()
        # Whole numbers stay whole where another analysis lacks their column.
        whole = [dict.fromkeys(frame.select_dtypes("integer"), "Int64") for frame in frames]
        joined = pd.concat([k.astype(kinds) for k, kinds in zip(frames, whole, strict=True)])
        for column in joined.select_dtypes("Int64"):
            if joined[column].notna().all():
                joined[column] = joined[column].astype(np.int64)
        columns = [
            column for frame in sorted(frames, key=lambda k: -k.shape[1]) for column in frame
        ]
        last = [k for k in ("outcome", "analysis", "p_adjusted", "reason") if k in joined]
        first = [column for column in dict.fromkeys(columns) if column not in last]
        return joined[[*first, *last]].reset_index(drop=True)

    def _of_part(self, name: str, part: Part) -> pd.DataFrame:
        frame = getattr(part.results, name).copy() if part.results else pd.DataFrame()
        if part.results and "condition" in frame:
            fitted = part.results.fits[0]
            frame["condition"] = frame["condition"].map(fitted.wording.of_tidy_condition)
        if name == "estimates":
            frame = self._with_adjusted_p(frame, part)
        return frame.assign(outcome=part.entry.outcome, analysis=part.entry.name)

    def _with_adjusted_p(self, frame: pd.DataFrame, part: Part) -> pd.DataFrame:
        """Return the estimates with `p_adjusted`, or a row that says why there are none."""
        fitted = part.fitted
        if fitted is None:
            label = part.entry.request.specifications[0].label
            if not (len(frame) and (frame["model"] == label).any()):
                failed = {
                    "model": [label],
                    "estimate": np.nan,
                    "p_value": np.nan,
                    "status": "failed",
                }
                frame = pd.concat([pd.DataFrame(failed), frame], ignore_index=True)
            reason = pd.Series(part.failure, frame.index).where(frame["model"] == label)
            return frame.assign(p_adjusted=np.nan, reason=reason)
        frame["p_adjusted"] = np.nan
        # The first model's first interval has the first rows, in the order of its targets.
        for row, target in enumerate(fitted.targets):
            frame.loc[row, "p_adjusted"] = self.adjusted_p.get((part, target), np.nan)
        return frame


def run_sap(
    sap: Sap,
    source: DataSource,
    jobs: int,
    prepare: Prepare,
    describe: Callable[[Dataset], None],
    warnings: Sequence[HeldWarning],
) -> SapResults:
    """Return the plan's results. `warnings` are those that reading the plan gave."""
    parts = run_analyses(sap, source, jobs, prepare, describe)
    with held_warnings() as of_the_schedule:
        primary = next(part for part in parts if part.entry is sap.primary)
        if sap.designs and primary.fitted:
            compare_schedules(
                sap.designs, primary.fitted.dataset, bool(sap.primary.request.allocation)
            )
    for warning in of_the_schedule:
        warn(*warning)
    departures = [warning for warning in warnings if warning[1] is PlanDeparture]
    return SapResults(sap, source, parts, [*departures, *of_the_schedule])


def compute_tables(name: str | None, is_for_a_paper: bool, entry: Entry, results: Results) -> None:
    """Compute the tables that will be read, where the analysis runs and its warnings are kept."""
    wanted = (
        tables_of_a_paper(entry) if is_for_a_paper else ["tests"] * (entry.kind == Kind.SUBGROUP)
    )
    for each in filter(None, [name, *wanted]):
        if each != "data":
            results.table(each)


def tables_of_a_paper(entry: Entry) -> list[str]:
    """Return the tables that a paper's folder has of one analysis."""
    names = ["estimates", "outcomes", "tests", "variances", "covariates", "curves"]
    if entry.kind == Kind.MAIN:
        names += ["flow", "risks", "survival", "periods"]
        if entry.is_primary:
            names += ["correlations", "influence"]
    if entry.has_tipping_point:
        names.append("tipping")
    return names
