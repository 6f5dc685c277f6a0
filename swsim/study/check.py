"""The cross-check of the fast engine: MixedLM refits the first trial of each design and model."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from swsim.errors import ModelWarning, listing
from swsim.models.engines import FAST, STATSMODELS
from swsim.models.fits import FAILED
from swsim.notes import notes, warn
from swsim.scenario.scenario import Scenario
from swsim.study.cost import seconds_per_sample
from swsim.study.replicate import fitter_for

MAX_OBSERVATIONS = 20_000
MAX_CELLS = 1_000
_BETTER = 1e-5  # a gain in log-likelihood beyond both engines' tolerances

Record = dict[str, Any]


@dataclass(frozen=True)
class Check:
    """A task: one model on one scenario's first trial, by both engines."""

    scenario: Scenario
    label: str

    @property
    def name(self) -> str:
        return f"scenario {self.scenario.number}, model {self.label}"

    @property
    def too_large(self) -> bool:
        layout = self.scenario.layout
        return layout.observations > MAX_OBSERVATIONS or len(layout.cell_sizes) > MAX_CELLS

    @property
    def seconds(self) -> float:
        model = self.scenario.models[self.label]
        return seconds_per_sample(self.scenario.layout, [model], STATSMODELS)

    def run(self) -> Record:
        scenario, trial = self.scenario, self.scenario.trial(1)
        ours, theirs = (
            fitter_for(
                scenario.layout, scenario.models[self.label], scenario.estimands, engine
            ).fit([trial])[0]
            for engine in (FAST, STATSMODELS)
        )
        if theirs.fit.status == FAILED:
            return {"status": "mixedlm_failed"}
        if ours.fit.status == FAILED:
            return {"status": "mixedlm_better"}
        gain = float(theirs.fit.loglik - ours.fit.loglik)
        status = (
            "agrees" if abs(gain) <= _BETTER else "mixedlm_better" if gain > 0 else "fast_better"
        )
        return {
            "status": status,
            "estimate_difference": float(np.abs(theirs.fit.estimates - ours.fit.estimates).max()),
            "se_difference": float(np.abs(theirs.se - ours.se).max()),
            "loglik_difference": gain,
        }


def checks_of(scenarios: Iterable[Scenario]) -> list[Check]:
    distinct: dict[object, Check] = {}
    for scenario in scenarios:
        if scenario.settings.engine == FAST:
            for label, model in scenario.models.items():
                distinct.setdefault((scenario.layout, model), Check(scenario, label))
    return list(distinct.values())


def overall(records: Mapping[str, Record]) -> Record:
    """The manifest's entry for all the checks so far."""
    differences = [
        abs(value)
        for record in records.values()
        for name, value in record.items()
        if name.endswith("_difference")
    ]
    status = "passed" if differences else "skipped"
    if _with_status(records, "mixedlm_better"):
        status = "mixedlm_better"
    return {"status": status, "largest_difference": max(differences, default=None), "fits": records}


def announce(check: Record) -> None:
    records = check["fits"]
    if check["largest_difference"] is not None:
        compared = sum("loglik_difference" in record for record in records.values())
        notes.info(
            f"MixedLM check of {compared} fit(s): the largest difference in estimate, SE or "
            f"log-likelihood is {check['largest_difference']:.1e}."
        )
    for status, message in {
        "too_large": f"Skipped the MixedLM check, whose size limit is {MAX_OBSERVATIONS:,} "
        f"observations and {MAX_CELLS:,} cells",
        "mixedlm_failed": "MixedLM did not converge, so could not check",
        "fast_better": "MixedLM stopped at a lower likelihood than the fast engine",
    }.items():
        if names := _with_status(records, status):
            warn(f"{message}: {listing(names, 3)}.", ModelWarning)
    if names := _with_status(records, "mixedlm_better"):
        notes.error(
            f"WARNING: MixedLM found a BETTER likelihood than the fast engine: {listing(names)}. "
            "Do not rely on these results; compare them with --set engine=statsmodels."
        )


def _with_status(records: Mapping[str, Record], status: str) -> Sequence[str]:
    return [f"({name})" for name, record in records.items() if record["status"] == status]
