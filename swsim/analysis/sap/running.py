"""Running a plan's analyses. One that fails leaves its reason, and the others go on."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial

from swsim.analysis.fitted import Fitted
from swsim.analysis.results import Results
from swsim.analysis.sap.plan import Entry, Sap
from swsim.data.dataset import Dataset
from swsim.data.source import DataSource
from swsim.errors import RowsLeftOut, SwsimError, SwsimWarning, counted, listing
from swsim.messages import (
    HeldWarning,
    held_warnings,
    in_a_plan,
    notes,
    warn,
    with_progress,
    without_notes,
    without_repeats,
)

_WORTH_WORKERS = 4.0  # seconds of work left; each worker takes about one to start
_MANY = 8  # analyses after the first
Prepare = Callable[[Entry, Results], None]  # computes whatever will be asked of an analysis


@dataclass(frozen=True, eq=False)
class Part:
    """One analysis of a plan, as it ended."""

    entry: Entry
    results: Results | None  # None if nothing could be fitted
    warnings: Sequence[HeldWarning] = ()
    error: str = ""

    @property
    def fitted(self) -> Fitted | None:
        """The fit that is reported: that of the first model, if it gave any estimate."""
        first = self.results.fits[0] if self.results else None
        is_first = first and first.label == self.entry.request.specifications[0].label
        return first if first and is_first and first.targets and not first.fit.failure else None

    @property
    def failure(self) -> str:
        """Why the analysis has no estimate, or "" if it has one."""
        if self.fitted:
            return ""
        if self.results is None:
            return self.error
        reasons = [*self.results.faults, *(fitted.fit.failure for fitted in self.results.fits)]
        return next(filter(None, reasons))


def run_analyses(
    sap: Sap, source: DataSource, jobs: int, prepare: Prepare, describe: Callable[[Dataset], None]
) -> list[Part]:
    """Return the analyses, in the plan's order, once their warnings have been given."""
    parts = _parts(sap, source, jobs, prepare, describe)
    finished = list(with_progress(parts, len(sap.entries), "Analyses"))
    for part in finished:
        if part.failure:
            warn(f"{part.entry.title}: the analysis failed: {part.failure}.")
        elif part.fitted:
            people = part.fitted.copies[0].dataset.head_counts()["people"]
            rows = counted(sum(map(len, part.fitted.dataset.left_out.values())), "row")
            notes.info(f"{part.entry.title}: {people:,} people; {rows} left out.")
    for (message, category), titles in warnings_of(finished).items():
        if category is not RowsLeftOut:
            warn(f"{about(titles, finished)}: {message}", category)
    return finished


def warnings_of(parts: Sequence[Part]) -> dict[HeldWarning, list[str]]:
    """Return each distinct warning, with the titles of the analyses that gave it."""
    titles: dict[tuple[str, type[SwsimWarning]], list[str]] = defaultdict(list)
    for part in parts:
        for warning in dict.fromkeys(part.warnings):
            titles[warning].append(part.entry.title)
    return titles


def about(titles: Sequence[str], parts: Sequence[Part]) -> str:
    """Return the subject of a warning that these analyses share."""
    if len(titles) == len(parts) > 1:
        return "Every analysis"
    return listing((f"[{title}]" for title in titles), len(titles))


def _parts(
    sap: Sap, source: DataSource, jobs: int, prepare: Prepare, describe: Callable[[Dataset], None]
) -> Iterator[Part]:
    """Yield each analysis. Workers start at once for a long plan, and for a short one when those
    that are done show that they would pay."""
    first, *others = sap.entries
    if jobs > 1 and len(others) >= _MANY:
        with _in_workers(others, source, jobs, prepare) as parts:
            yield _run(first, source, prepare, describe if first is sap.primary else None)
            yield from parts
        return
    start = time.monotonic()
    for done, entry in enumerate(sap.entries):
        left = sap.entries[done:]
        seconds_left = (time.monotonic() - start) / max(done, 1) * len(left)
        if done and min(jobs, len(left)) > 1 and seconds_left > _WORTH_WORKERS:
            with _in_workers(left, source, jobs, prepare) as parts:
                yield from parts
            return
        yield _run(entry, source, prepare, describe if entry is sap.primary else None)


@contextmanager
def _in_workers(
    entries: Sequence[Entry], source: DataSource, jobs: int, prepare: Prepare
) -> Iterator[Iterator[Part]]:
    from swsim.study.execution.pool import Pool  # it is slow to load

    pool = Pool(min(jobs, len(entries)), logs=None)
    try:
        futures = [pool.submit(partial(_run, entry, source, prepare, None)) for entry in entries]
        pairs = zip(entries, futures, strict=True)
        yield (replace(future.result(), entry=entry) for entry, future in pairs)
    finally:
        pool.stop()


def _run(
    entry: Entry, source: DataSource, prepare: Prepare, describe: Callable[[Dataset], None] | None
) -> Part:
    with ExitStack() as stack:
        warnings = stack.enter_context(held_warnings())
        if entry.request.is_prespecified:
            stack.enter_context(in_a_plan())
        stack.enter_context(without_repeats())
        if describe is None:
            stack.enter_context(without_notes())
        try:
            results = Results(source, entry.request, describe or (lambda _: None))
            prepare(entry, results)
        except SwsimError as error:
            return Part(entry, None, warnings, " ".join(str(error).split()).rstrip("."))
        return Part(entry, results, warnings)
