"""What `summarize` shows of stored runs, on the command line and in Python alike."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from swsim.errors import InputError
from swsim.messages import option
from swsim.parsers import choice, each
from swsim.parsers import option as parsed
from swsim.report.saving import save_tables
from swsim.report.study.ademp import rejection_in_words
from swsim.report.study.fit_tables import chosen_tables, fits_table
from swsim.report.study.keys import Keys
from swsim.report.study.tables import failure_tables, heading, performance_tables, published_tables
from swsim.report.study.whole_table import WholeTable
from swsim.report.table import Table
from swsim.study.performance import MEASURES, PAPER_MEASURES
from swsim.study.published import compare_all
from swsim.study.storage.folder import find_runs
from swsim.study.storage.results import Run, all_failures, open_run, side_by_side

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Summary:
    """Its fields are the options of `summarize`."""

    folders: Sequence[Path] = ()
    published: bool = False
    failures: bool = False
    fits: bool = False
    measure: Sequence[str] = ()
    mcse: bool = False
    rows: Sequence[str] = ()
    columns: Sequence[str] = ()
    plot: Path | None = None
    x: str | None = None
    panels: Sequence[str] = ()

    def __post_init__(self) -> None:
        kinds = [name for name in ("published", "failures", "fits") if getattr(self, name)]
        kinds += [name for name in ("rows", "columns") if getattr(self, name)][:1]
        if len(kinds) > 1 and kinds != ["published", "failures"]:
            raise InputError(
                f"{option(kinds[0], True)} and {option(kinds[1])} ask for different tables; "
                "keep one"
            )
        if (self.x or self.panels) and not self.plot:
            raise InputError(
                f"{option('x')} and {option('panels')} lay out a plot; add {option('plot', 'FILE')}"
            )
        if self.panels and not self.x:
            raise InputError(f"{option('panels')} needs an x axis; add {option('x', 'KEY')}")

    @cached_property
    def _measures(self) -> Sequence[str]:
        return parsed("measure", self.measure or PAPER_MEASURES, each(choice(MEASURES)))

    @cached_property
    def runs(self) -> list[Run]:
        return [open_run(folder) for folder in find_runs(self.folders)]

    @cached_property
    def _frames(self) -> dict[Run, pd.DataFrame]:
        if self.published:
            return compare_all(self.runs)
        return {run: run.fit_summary if self.fits else run.performance for run in self.runs}

    def _whole_table(self, run: Run) -> WholeTable:
        return WholeTable.of(_keys(run), self._measures, self.mcse, self.rows, self.columns)

    @cached_property
    def frame(self) -> pd.DataFrame:
        if self.failures:
            return all_failures(self.runs)
        if not (self.rows or self.columns):
            return side_by_side(self._frames)
        if len(self.runs) == 1:
            return self._whole_table(self.runs[0]).frame
        parts = [self._whole_table(run).frame.assign(run=run.name) for run in self.runs]
        return pd.concat(parts, ignore_index=True)

    def tables(self, for_a_paper: bool = False) -> Iterator[Table]:
        """Yield the readable tables. For a paper, a grid has one, unless the options say more."""
        for run, frame in self._frames.items():
            keys = _keys(run)
            yield heading(run)
            if self.published:
                yield from published_tables(frame)
            if self.failures:
                yield from failure_tables(run, len(run.failures))
                continue
            if self.fits:
                yield fits_table(keys, frame)
            elif not self.published:
                if self.rows or self.columns or (for_a_paper and len(run.scenarios) > 1):
                    yield self._whole_table(run).table
                else:
                    labels = keys.own_labels
                    yield from performance_tables(frame, self._measures, self.mcse, labels)
                if "rejection" in self._measures and (note := rejection_in_words(run.scenarios)):
                    yield Table("", [], [f"{note}."])
                yield from chosen_tables(keys, run.chosen)
            yield from failure_tables(run)

    @cached_property
    def _draw(self) -> "Callable[[], Figure]":
        from swsim.report.study.panel_plot import PanelPlot  # these load Matplotlib
        from swsim.report.study.plots import performance_figure

        if len(self.runs) > 1:
            raise InputError(f"{option('plot')} draws one run; name its folder")
        keys = _keys(self.runs[0])
        measures = self._measures if self.measure else ["bias", "coverage"]
        if self.x:
            return PanelPlot.of(keys, measures, self.x, self.panels).figure
        return partial(performance_figure, keys, measures)

    def check(self) -> None:
        """Raise InputError for a measure or a plot that is wrong, before anything is shown."""
        _ = self._measures, self.plot and self._draw

    def write(self, save: Path | None) -> None:
        """Write the tables to `save`, and draw any plot."""
        if save:
            for_a_paper = save.suffix.casefold() in (".docx", ".tex")
            save_tables(save, self.frame, partial(self.tables, for_a_paper))
        if self.plot:
            from swsim.report import figures

            figures.save(self._draw, self.plot)


def _keys(run: Run) -> Keys:
    return Keys(run.performance, run.scenarios)
