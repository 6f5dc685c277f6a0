"""How far allocation moved receipt, for a complier effect."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from swsim.analysis.fitted import Fitted
from swsim.design.estimands import Target
from swsim.errors import InputError, ModelWarning, listing
from swsim.messages import notes, option, warn
from swsim.models.inference.compliers import is_unmoved, uptake
from swsim.models.inference.jackknife import se_and_df_of

_WEAK = 3.0  # SEs
_CLEAR_UPTAKE = 0.25
ASSUMPTION = (
    "The complier effect assumes that allocation had no effect on those whose receipt of the "
    "intervention it did not change"
)


class Uptake(NamedTuple):
    treated: float  # the share who received the intervention where it was scheduled
    untreated: float  # and where it was not
    effect: float  # of allocation on that share, by the model
    se: float

    def in_words(self, intervention: str) -> str:
        return (
            f"{intervention} was received by {self.treated:.1%} of those who were allocated to it, "
            f"and by {self.untreated:.1%} of the others"
        )


def uptake_of(fitted: Fitted, target: Target) -> Uptake:
    """Return the uptake of a target's one intervention. Raises InputError if it has none."""
    (index,) = target.interventions
    gammas = np.mean([uptake(copy.fit, target) for copy in fitted.copies], axis=0)
    if is_unmoved(gammas[0]):
        raise InputError(
            f"{option('received')}: the schedule does not move {listing(fitted.model.received)}"
            f"{' separately' * (len(gammas[0]) > 1)}, so there are no compliers; give the columns "
            "that say who received each intervention, in the interventions' order"
        )
    if (moved_by := int(np.argmax(gammas[0][:, index]))) != index and gammas[0][
        moved_by, index
    ] > _CLEAR_UPTAKE:
        names = fitted.dataset.interventions
        raise InputError(
            f"{option('received', fitted.model.received[index])} follows the schedule of "
            f"{names[moved_by]}, not of {names[index]}; give the columns in this order: "
            f"{listing(names)}"
        )
    trial = fitted.trial
    assert trial.received is not None
    among = np.isin(np.asarray(trial.subgroup), target.levels) if target.levels else True
    is_treated = trial.layout.cells.treated[trial.cell, index]
    treated, untreated = (
        float(
            np.average(
                trial.received[:, index],
                weights=fitted.copies[0].dataset.row_people * (rows & among),
            )
        )
        for rows in (is_treated, ~is_treated)
    )
    effects = gammas[:, index, index]
    return Uptake(treated, untreated, effects[0], se_and_df_of(effects[1:, None])[0][0])


def _uptakes(fitted: Fitted) -> Iterator[tuple[str, Uptake]]:
    for target in fitted.main_targets:
        if len(target.interventions) == 1 and len(target.levels) < 2:
            name = target.named(fitted.dataset.interventions)
            if target.levels:
                name += f", in subgroup {target.subgroup(fitted.trial.labels)},"
            yield name, uptake_of(fitted, target)


def note_uptake(fitted: Fitted) -> None:
    if not fitted.model.received or fitted.fit.failure or not fitted.targets:
        return
    for name, found in _uptakes(fitted):
        notes.info(f"{found.in_words(name)}.")
        if not found.effect > _WEAK * found.se:
            warn(
                f"Model {fitted.label}: the schedule barely moves the receipt of "
                f"{name.rstrip(',')}: it "
                f"changes the uptake by {found.effect:.2g}, with an SE of {found.se:.2g}. The "
                "complier "
                "effect divides by that weak uptake, and so is unstable; check the order of the "
                "columns, or report the effect of allocation.",
                ModelWarning,
            )
    notes.info(f"{ASSUMPTION}.")
