"""Opening a stored run, and merging its checkpoints into the CSV files."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from swsim.arrays import Floats, Ints
from swsim.errors import InputError, SwsimError, listing
from swsim.files.atomic import atomic_write
from swsim.files.csv_output import from_csv, records_of, to_csv
from swsim.messages import option, warn
from swsim.scenario.loading import restore
from swsim.scenario.scenario import Scenario
from swsim.study.execution.tasks import Shard
from swsim.study.fit_frames import fit_summary, fits_frame
from swsim.study.frames import (
    LAST_COLUMNS,
    ROW_COLUMNS,
    SUBGROUP,
    identities,
    newest_columns_last,
    performance_records,
    replicates_frame,
)
from swsim.study.replicate import FAILED_RESAMPLES, rows_of
from swsim.study.selecting import CHOSEN
from swsim.study.storage.checkpoints import Checkpoints
from swsim.study.storage.folder import RunFolder
from swsim.study.storage.manifest import Manifest

_REPLICATES_AT_ONCE = 5_000
_MOST_REASONS = 200
_CHOSEN = ["scenario", "model", "candidate", "share", "share_mcse"]
_FAILURES = ["model", "reason", "count", "scenario", "replicate"]


@dataclass(frozen=True, eq=False)
class Run:
    """A stored run, whole or partial."""

    folder: RunFolder
    manifest: Manifest
    scenarios: Sequence[Scenario]

    @property
    def name(self) -> str:
        return self.folder.path.resolve().name

    @cached_property
    def performance(self) -> pd.DataFrame:
        if self.from_checkpoints:
            records = (
                performance_records(scenario, values) for scenario, _, values in self.saved()
            )
            return pd.DataFrame([record for scenario in records for record in scenario])
        try:
            frame = from_csv(self.folder.performance_file, ROW_COLUMNS)
            rows = [row for scenario in self.scenarios for row in identities(scenario)]
            if len(frame) == len(rows):  # earlier releases did not write the last columns
                return frame.assign(**{name: [row[name] for row in rows] for name in LAST_COLUMNS})
        except ValueError:
            pass
        raise InputError(
            f"{self.folder.performance_file} is damaged; repeat its `swsim run` command"
        )

    @cached_property
    def from_checkpoints(self) -> bool:
        """False where the CSV files hold more than the checkpoints, as in a copy without them."""
        if not self.folder.performance_file.exists():
            return True
        return self.saved_replicates >= self.manifest.merged_replicates

    @property
    def needs_merging(self) -> bool:
        written = self.folder.replicates_file.exists() and self.folder.performance_file.exists()
        if self.records_fits and not self.folder.fits_file.exists():
            written = False
        current = written and self.saved_replicates == self.manifest.merged_replicates
        return self.from_checkpoints and not current

    @cached_property
    def saved_replicates(self) -> int:
        return sum(len(numbers) for numbers in self._saved_numbers)

    @cached_property
    def partial(self) -> str | None:
        """A description of the run's missing replicates, if any."""
        wanted = sum(scenario.settings.replicates for scenario in self.scenarios)
        held = self.saved_replicates if self.from_checkpoints else self.manifest.merged_replicates
        if held >= wanted:
            return None
        remedy = "repeat the `swsim run` command to finish"
        count = self.manifest.shards
        if count > 1:
            owners = zip(Shard(1, count).owners(self.scenarios), self._saved_numbers, strict=True)
            late = {int(i) for owner, saved in owners for i in np.delete(owner, saved - 1)}
            shards = listing((f"{index}/{count}" for index in sorted(late)), most=200)
            remedy = f"missing or unfinished shards: {shards}"
        return f"PARTIAL: {held:,} of {wanted:,} replicates; {remedy}"

    def saved(self) -> Iterator[tuple[Scenario, Ints, Floats]]:
        """Yield each scenario with its saved replicates' numbers and values, one in memory at a
        time."""
        for scenario in self.scenarios:
            results = self._checkpoints.load(scenario)
            yield scenario, results.replicates, results.values

    @cached_property
    def failures(self) -> pd.DataFrame:
        """The commonest reasons, each with the first replicate that shows it."""
        if not self.from_checkpoints:
            return pd.DataFrame(self.manifest.failures, columns=_FAILURES)
        if not self.performance["n_failed"].any():
            return pd.DataFrame(columns=_FAILURES)
        counts: Counter[tuple[str, str]] = Counter()
        first: dict[tuple[str, str], tuple[int, int]] = {}
        for scenario in self.scenarios:
            for replicate, model, reason in self._checkpoints.load(scenario).failures:
                counts[model, reason] += 1
                first.setdefault((model, reason), (scenario.number, replicate))
        rows = [(*key, count, *first[key]) for key, count in counts.most_common(_MOST_REASONS)]
        return pd.DataFrame(rows, columns=_FAILURES)

    @property
    def records_fits(self) -> bool:
        return any(scenario.settings.record_fits for scenario in self.scenarios)

    def fits_of(self, scenario: Scenario) -> pd.DataFrame:
        """Return a scenario's rows of fits.csv."""
        if self.from_checkpoints:
            return fits_frame(scenario, self._checkpoints.load(scenario))
        return self._stored_fits[self._stored_fits["scenario"] == scenario.number]

    @cached_property
    def _stored_fits(self) -> pd.DataFrame:
        if not self.folder.fits_file.exists():
            raise InputError(f"{self.folder.fits_file} is missing; repeat its `swsim run` command")
        return from_csv(self.folder.fits_file, ["model", "quantity"])

    @cached_property
    def fit_summary(self) -> pd.DataFrame:
        if not (self.records_fits or any(scenario.selections for scenario in self.scenarios)):
            raise InputError(
                f"{self.folder.path} did not keep its fits' variances and likelihoods; add "
                f"`record_fits: true` to its file, and run it again with {option('overwrite')}"
            )
        summaries = [fit_summary(scenario, self.fits_of(scenario)) for scenario in self.scenarios]
        return pd.concat([each for each in summaries if len(each)] or summaries, ignore_index=True)

    @cached_property
    def chosen(self) -> pd.DataFrame:
        """The share of replicates in which each selection chose each of its candidates."""
        if not self.from_checkpoints:
            return pd.DataFrame(self.manifest.chosen, columns=_CHOSEN)
        rows = []
        for scenario in (each for each in self.scenarios if each.selections):
            results = self._checkpoints.load(scenario)
            for label, selection in scenario.selections.items():
                for candidate in selection.candidates:
                    is_chosen = pd.Series(results.quantity(label, CHOSEN + candidate)).dropna()
                    if len(is_chosen):
                        share = is_chosen.mean()
                        mcse = np.sqrt(share * (1 - share) / len(is_chosen))
                        rows.append((scenario.number, label, candidate, share, mcse))
        return pd.DataFrame(rows, columns=_CHOSEN)

    def replicates(self, scenarios: Sequence[int]) -> pd.DataFrame | None:
        """Return the rows of replicates.csv for some scenarios, unless the folder has only a
        summary."""
        if self.from_checkpoints:
            return pd.concat(
                replicates_frame(scenario, numbers, values)
                for scenario, numbers, values in self.saved()
                if scenario.number in scenarios
            )
        if not self.folder.replicates_file.exists():
            return None
        frame = from_csv(self.folder.replicates_file, [*ROW_COLUMNS, SUBGROUP])
        return frame[frame["scenario"].isin(scenarios)]

    @cached_property
    def _checkpoints(self) -> Checkpoints:
        return self.folder.checkpoints(self.manifest)

    @cached_property
    def _saved_numbers(self) -> list[Ints]:
        return [numbers for _, numbers, _ in self.saved()]


def open_run(folder: RunFolder) -> Run:
    """Open a run, first bringing its CSV files up to date with its checkpoints."""
    run = _read(folder, folder.manifest())
    if run.needs_merging:
        try:
            run = merge(folder)
        except OSError as error:
            warn(f"Could not write the CSV files in {folder.path}: {error.strerror}.")
    note_shortfalls(run)
    return run


def side_by_side(frames: Mapping[Run, pd.DataFrame]) -> pd.DataFrame:
    """Return the runs' tables as one. With several, a last column names the run."""
    if len(frames) == 1:
        return newest_columns_last(next(iter(frames.values())))
    joined = pd.concat([frame.assign(run=run.name) for run, frame in frames.items()])
    settings = dict.fromkeys(name for run in frames for name in run.scenarios[0].columns)
    results = [name for name in joined.columns if name not in settings and name != "run"]
    return newest_columns_last(joined[[*settings, *results, "run"]].reset_index(drop=True))


def all_failures(runs: Sequence[Run]) -> pd.DataFrame:
    frames = [run.failures.assign(run=run.name) if runs[1:] else run.failures for run in runs]
    return pd.concat(frames, ignore_index=True)


def merge(folder: RunFolder) -> Run:
    """Write replicates.csv, performance.csv and any fits.csv from the checkpoints."""
    with folder.updating() as manifest:
        run = _read(folder, manifest)
        manifest.failed_resamples = manifest.merged_replicates = 0
        with atomic_write(folder.replicates_file) as file:
            for scenario, numbers, values in run.saved():
                for first in range(0, max(len(numbers), 1), _REPLICATES_AT_ONCE):
                    part = slice(first, first + _REPLICATES_AT_ONCE)
                    frame = replicates_frame(scenario, numbers[part], values[part])
                    file.write(to_csv(frame, header=file.tell() == 0).encode())
                manifest.failed_resamples += _failed_resamples(scenario, values)
        if run.records_fits:
            with atomic_write(folder.fits_file) as file:
                for scenario in run.scenarios:
                    file.write(to_csv(run.fits_of(scenario), header=file.tell() == 0).encode())
        with atomic_write(folder.performance_file) as file:
            file.write(to_csv(run.performance).encode())
        manifest.merged_replicates = run.saved_replicates
        manifest.failures = records_of(run.failures)
        manifest.chosen = records_of(run.chosen)
    return run


def note_shortfalls(run: Run) -> None:
    if run.partial:
        warn(f"{run.folder.path} is {run.partial}.")
    if failed := int(run.performance["n_failed"].sum()):
        warn(
            f"{run.folder.path}: {failed:,} results come from failed fits; see n_failed, and "
            "`swsim summarize` for the reasons."
        )
    if failed := run.manifest.failed_resamples:
        warn(f"{run.folder.path}: {failed:,} resample fits failed and were left out.")


def check_some_fit_succeeded(folder: RunFolder) -> None:
    """Raise SwsimError, with the commonest reasons, if every fit of a merged run failed."""
    failures = folder.manifest().failures
    if failures and not from_csv(folder.performance_file, ROW_COLUMNS)["n_used"].any():
        reasons = [f"Model {each['model']}: {each['reason']}" for each in failures[:5]]
        raise SwsimError("\n".join(["no fit succeeded, because:", *reasons]))


def _read(folder: RunFolder, manifest: Manifest) -> Run:
    return Run(folder, manifest, restore(manifest.scenarios, manifest.varied))


def _failed_resamples(scenario: Scenario, values: Floats) -> int:
    """Return how many fits of resamples failed.

    A model's rows all repeat its count, so take one for each model and interval.
    """
    one_each = list({row[:2]: index for index, row in enumerate(rows_of(scenario))}.values())
    return int(values[:, one_each, FAILED_RESAMPLES].sum()) if len(values) else 0
