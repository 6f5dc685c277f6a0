"""The cross-check of a run: the first trial of each design and model is fitted a second way."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from swsim.errors import InputError, ModelWarning, counted, listing
from swsim.messages import notes, option, warn
from swsim.models.cost import seconds_per_fit
from swsim.models.engines import FAST, STATSMODELS, fit_one, why_not_mixedlm
from swsim.models.fits import Fit
from swsim.models.intervals import SATTERTHWAITE, WALD
from swsim.scenario.scenario import Scenario
from swsim.study.replicate import Analyses
from swsim.study.trials import Simulated

MAX_OBSERVATIONS = 20_000
MAX_CELLS = 1_000
MIXEDLM, CORE = "MixedLM", "Core"
FAULTS = {
    "mixedlm_better": "MixedLM found a BETTER likelihood than the fast engine",
    "core_better": "the core found a BETTER likelihood than the compiled kernel",
    "differs": "the check FAILED: estimates or SEs differ at an equal likelihood",
}
_BETTER = 1e-5  # a gain in log-likelihood beyond both fits' tolerances
_DIFFERENT = 5e-4  # likewise for an estimate or an SE, in standard errors

Record = dict[str, Any]


@dataclass(frozen=True)
class Check:
    """A task: one model on one scenario's first trial, by the run's engine and by another."""

    scenario: Scenario
    label: str

    @property
    def name(self) -> str:
        return f"scenario {self.scenario.number}, model {self.label}"

    @property
    def by(self) -> str:
        return CORE if why_not_mixedlm(self.scenario.models[self.label]) else MIXEDLM

    @property
    def too_large(self) -> bool:
        layout = self.scenario.layout
        large = layout.observations > MAX_OBSERVATIONS or len(layout.cell_sizes) > MAX_CELLS
        return large and self.by == MIXEDLM

    @property
    def seconds(self) -> float:
        model = self.scenario.models[self.label]
        return seconds_per_fit(self.scenario.layout, model, self.by == MIXEDLM)

    def run(self) -> Record:
        simulated, by = Simulated(self.scenario, 1), self.by
        try:
            engine, contrasts = Analyses(self.scenario).engine(self.label, simulated)
            trial = simulated.trial(engine.terms.model.covariates)
            taken, ours = next(engine.fits([trial]))
            if by == CORE and isinstance(taken, int):
                return {"status": "not_compiled"}
            theirs = fit_one(engine.terms, trial, STATSMODELS if by == MIXEDLM else FAST)
        except InputError:
            return {"status": "not_compiled"}
        if any(theirs.likelihood.why_unknown(contrast) for contrast in contrasts):
            return {"status": "not_compiled"}
        if theirs.failure:
            return {"status": f"{by.casefold()}_failed"}
        if np.isnan(ours.loglik).any():
            return {"status": "not_compiled"}  # the run has the core fit such a trial
        if not {WALD, SATTERTHWAITE} & {*self.scenario.intervals_of(engine.terms.model)}:
            # The run has no use for the kernel's SE, which would take seconds to compile.
            numbers = ours.coefficients.ravel(), ours.parameters.ravel(), ours.scale, ours.loglik
            ours = Fit(theirs.likelihood, *numbers, ours.rival_gap)
        gain, se = (theirs.loglik - ours.loglik).item(), theirs.se(contrasts)
        gaps = np.abs(
            [theirs.estimates(contrasts) - ours.estimates(contrasts), se - ours.se(contrasts)]
        )
        if abs(gain) > _BETTER:
            status = f"{by.casefold()}_better" if gain > 0 else "fast_better"
        else:
            status = "agrees" if (gaps <= _DIFFERENT * se).all() else "differs"
        return {
            "status": status,
            "by": by,
            "estimate_difference": float(gaps[0].max()),
            "se_difference": float(gaps[1].max()),
            "loglik_difference": gain,
        }


def checks_of(scenarios: Iterable[Scenario]) -> list[Check]:
    distinct: dict[object, Check] = {}
    for scenario in scenarios:
        if scenario.settings.engine == FAST:
            for label, model in scenario.models.items():
                if scenario.intervals_of(model):
                    distinct.setdefault((scenario.layout, model), Check(scenario, label))
    return list(distinct.values())


def overall(records: Mapping[str, Record]) -> Record:
    """The manifest's entry for all the checks so far."""
    largest = _largest(records.values())
    status = next((fault for fault in FAULTS if _with_status(records, fault)), None)
    status = status or ("skipped" if largest is None else "passed")
    return {"status": status, "largest_difference": largest, "fits": records}


def summaries(check: Record) -> list[str]:
    """A sentence on each kind of check that was made."""
    lines = []
    for by, why in ((MIXEDLM, ""), (CORE, " that MixedLM cannot express")):
        made = [
            r
            for r in check["fits"].values()
            if "loglik_difference" in r and r.get("by", MIXEDLM) == by
        ]
        if made:
            lines.append(
                f"{by} check of {counted(len(made), 'fit')}{why}: the largest difference in "
                f"estimate, SE or log-likelihood is {_largest(made):.1e}."
            )
    return lines


def announce(check: Record) -> None:
    records = check["fits"]
    for line in summaries(check):
        notes.info(line)
    if names := _with_status(records, "not_compiled"):
        notes.info(f"No kernel fitted the first trial, so none was checked: {listing(names, 3)}.")
    for status, message in {
        "too_large": f"Skipped the MixedLM check, whose size limit is {MAX_OBSERVATIONS:,} "
        f"observations and {MAX_CELLS:,} cells",
        "mixedlm_failed": "MixedLM did not converge, so could not check",
        "core_failed": "The core did not converge, so could not check",
        "fast_better": "The check stopped at a lower likelihood than the fast engine",
    }.items():
        if names := _with_status(records, status):
            warn(f"{message}: {listing(names, 3)}.", ModelWarning)
    for status, message in FAULTS.items():
        if names := _with_status(records, status):
            warn(
                f"WARNING: {message}: {listing(names)}. Do not rely on these results; where "
                f"MixedLM can fit the model, compare them with {option('set')} engine=statsmodels.",
                ModelWarning,
            )


def _largest(records: Iterable[Record]) -> float | None:
    differences = (v for record in records for k, v in record.items() if k.endswith("_difference"))
    return max(map(abs, differences), default=None)


def _with_status(records: Mapping[str, Record], status: str) -> Sequence[str]:
    return [f"({name})" for name, record in records.items() if record["status"] == status]
