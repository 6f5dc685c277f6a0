"""The cross-check of a run: the first trial of each design and model is fitted a second way."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np

from swsim.arrays import Floats
from swsim.errors import InputError, ModelWarning, counted, listing
from swsim.messages import notes, option, warn
from swsim.models.cost import seconds_per_fit
from swsim.models.engines import FAST, STATSMODELS, fit_one, why_not_statsmodels
from swsim.models.fits import FAILED, Fit
from swsim.models.inference.intervals import SATTERTHWAITE, WALD
from swsim.models.terms import terms_of
from swsim.scenario.scenario import Scenario
from swsim.study.replicate import ReplicateFitter
from swsim.study.trials import Simulated

MAX_OBSERVATIONS = 20_000
MAX_CELLS = 1_000
_MOST_IN_A_CLUSTER = 1_000  # for GEE, which statsmodels solves person by person
MIXEDLM = "MixedLM"
CORE = "Core"
GEE = "GEE"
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
        """Who makes the second fit."""
        model = self.scenario.models[self.label]
        if why_not_statsmodels(model):
            return CORE
        return MIXEDLM if model.is_mixed else GEE

    @property
    def too_large(self) -> bool:
        layout = self.scenario.layout
        if self.by == GEE and layout.sizes.sum(axis=1).max() > _MOST_IN_A_CLUSTER:
            return True
        large = layout.observations > MAX_OBSERVATIONS or len(layout.cell_sizes) > MAX_CELLS
        return large and self.by != CORE

    @property
    def seconds(self) -> float:
        model = self.scenario.models[self.label]
        return seconds_per_fit(self.scenario.layout, model, self.by != CORE)

    def run(self) -> Record:
        from swsim.models.core import Core  # slow to import

        simulated = Simulated(self.scenario, 1)
        try:
            engine, contrasts, trial = ReplicateFitter(self.scenario).engine(self.label, simulated)
            _, ours = next(engine.fits([trial]))
            if self.by == CORE and type(ours.estimator) in get_args(Core):
                return {"status": "not_compiled"}
            terms = terms_of(trial.layout, engine.terms.model)
            theirs = fit_one(terms, trial, FAST if self.by == CORE else STATSMODELS)
        except InputError:
            return {"status": "not_compiled"}
        is_separated = any(theirs.estimator.why_unknown(contrast) for contrast in contrasts)
        # The run has the core fit a trial that a kernel fails on.
        if is_separated or theirs.refitted or (ours.status == FAILED).any():
            return {"status": "not_compiled"}
        if theirs.failure:
            return {"status": f"{self.by.casefold()}_failed"}
        if not {WALD, SATTERTHWAITE} & {*self.scenario.intervals_of(engine.terms.model)}:
            # The run has no use for the kernel's SE, which would take seconds to compile.
            numbers = ours.coefficients.ravel(), ours.parameters.ravel(), ours.scale, ours.loglik
            ours = Fit(theirs.estimator, *numbers, ours.rival_gap, extra=ours.extra)
        return self._compared(ours, theirs, contrasts)

    def _compared(self, ours: Fit, theirs: Fit, contrasts: Floats) -> Record:
        gain = 0.0 if self.by == GEE else (theirs.loglik - ours.loglik).item()
        se = theirs.se(contrasts)
        estimate_gaps = np.abs(theirs.estimates(contrasts) - ours.estimates(contrasts))
        se_gaps = np.abs(se - ours.se(contrasts))
        if abs(gain) > _BETTER:
            status = f"{self.by.casefold()}_better" if gain > 0 else "fast_better"
        else:
            agrees = (np.maximum(estimate_gaps, se_gaps) <= _DIFFERENT * se).all()
            status = "agrees" if agrees else "differs"
        return {
            "status": status,
            "by": self.by,
            "estimate_difference": float(estimate_gaps.max()),
            "se_difference": float(se_gaps.max()),
            "loglik_difference": gain,
        }


def checks_of(scenarios: Iterable[Scenario]) -> list[Check]:
    distinct: dict[object, Check] = {}
    for scenario in scenarios:
        if scenario.settings.engine == FAST:
            for label, model in scenario.models.items():
                if scenario.intervals_of(model) and scenario.estimands_of(label):
                    distinct.setdefault((scenario.layout, model), Check(scenario, label))
    return list(distinct.values())


def overall(records: Mapping[str, Record]) -> Record:
    """Return the manifest's entry for all the checks so far."""
    largest = _largest(records.values())
    status = next((fault for fault in FAULTS if _with_status(records, fault)), None)
    status = status or ("skipped" if largest is None else "passed")
    return {"status": status, "largest_difference": largest, "fits": records}


def summaries(check: Record) -> list[str]:
    """Return a sentence on each kind of check that was made."""
    lines = []
    for by, why in (
        (MIXEDLM, ""),
        (GEE, " by statsmodels"),
        (CORE, " that MixedLM cannot express"),
    ):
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
        listed = listing(names, 3)
        notes.info(f"No kernel fitted the first trial in full, so none was checked: {listed}.")
    for status, message in {
        "too_large": "Skipped the MixedLM check, or the GEE one, whose size limit is "
        f"{MAX_OBSERVATIONS:,} observations and {MAX_CELLS:,} cells",
        "mixedlm_failed": "MixedLM did not converge, so could not check",
        "gee_failed": "statsmodels' GEE did not converge, so could not check",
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
