"""The function that estimates a plan's assumptions from routine data."""

import inspect
import os
from collections.abc import Callable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from swsim import parsers
from swsim.arguments import gathered
from swsim.calibration.comparison import mismatches
from swsim.calibration.estimates import Calibration, calibrated
from swsim.calibration.scenario_file import calibrated_file
from swsim.data.dataset import Needs, note_data_cautions, read_dataset
from swsim.data.options import Reading, Roles, of_baseline_data
from swsim.data.source import Data
from swsim.errors import InputError, ModelWarning, listing
from swsim.files.atomic import write_output
from swsim.messages import notes, option, warn
from swsim.options import spell_out
from swsim.outcomes.families import FAMILIES


def calibrate(
    data: Data,
    *,
    family: str = "gaussian",
    reading: Reading | None = None,
    out: str | PathLike[str] | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Estimate the baseline, the correlations, the trend and the sizes, with 95% intervals.

    Parameters
    ----------
    {options}
    family
        The outcome's family, as for `analyze`.
    reading
        How to read ambiguous data, and how to gather dates into periods.
    out
        Where to write a scenario file, which must not exist.

    Examples
    --------
    >>> swsim.calibrate("routine.csv", outcome="score", cluster="site", period="admitted",
    ...                 reading=swsim.Reading(period_length="month"), out="plan.yaml")
    """
    inspect.signature(calibrate).bind(data, **options)  # raises TypeError, as for any function
    return calibration_of(data, family, reading or Reading(), out, options).frame


def calibration_of(
    data: Data,
    family: str,
    reading: Reading,
    out: str | PathLike[str] | None,
    options: Mapping[str, Any],
    progress: Callable[[float], None] = lambda share: None,
) -> Calibration:
    """Return the calibration, once any scenario file is written."""
    if out is not None and Path(out).suffix.casefold() not in (".yaml", ".yml"):
        raise InputError(f"{option('out', str(out))}: give a file that ends in .yaml")
    if out is not None and os.path.lexists(out):
        raise InputError(
            f"{out} already exists, and may hold your own changes; move it, or choose another "
            f"{option('out')}"
        )
    chosen = FAMILIES[parsers.option("family", family, parsers.choice(FAMILIES))]
    roles = gathered(Roles, options)
    dataset = read_dataset(data, roles, reading, Needs(chosen))
    notes.info(
        f"Read {dataset.trial.row_count:,} rows of '{dataset.outcome}' in "
        f"{len(dataset.clusters):,} clusters: {listing(dataset.clusters, 12)}.\nPeriods, in order: "
        f"{', '.join(dataset.periods)}."
    )
    if dataset.event:
        notes.info(f"{dataset.event}.")
    note_data_cautions(dataset)
    calibration = calibrated(dataset, chosen, progress, has_periods=bool(roles.period))
    notes.info(calibration.about_the_decay)
    if out is not None:
        source = "a DataFrame" if isinstance(data, pd.DataFrame) else Path(data).name
        text = calibrated_file(calibration, source, reading.period_length, roles.covariates)
        write_output(Path(out), text.encode())
        for message in mismatches(calibration, text):
            warn(message, ModelWarning)
    return calibration


spell_out(calibrate, of_baseline_data())
_ENTRIES = "".join(f"    {each.name}\n        {each.flag.help}\n" for each in of_baseline_data())
calibrate.__doc__ = str(calibrate.__doc__).replace("    {options}\n", _ENTRIES)
