"""Why a fit, or one of its estimates, does not exist."""

from enum import Enum
from typing import Self

from swsim.outcomes.links import Link


class Cause(Enum):
    NOT_CONVERGED = "not converged"
    NO_VARIATION = "no variation"
    OUT_OF_RANGE = "out of range"  # a fitted mean left the range of its link
    SEPARATION = "separation"
    CONFOUNDED = "confounded"


class Reason(str):
    """A failure in words, with its cause. It is text so that a run can store and count it."""

    cause: Cause

    def __new__(cls, cause: Cause, words: str) -> Self:
        reason = super().__new__(cls, words)
        reason.cause = cause
        return reason

    def __reduce__(self) -> tuple[type[Self], tuple[Cause, str]]:
        return type(self), (self.cause, str(self))


NOT_CONVERGED = Reason(Cause.NOT_CONVERGED, "the search for the optimum did not converge")
NO_VARIATION = Reason(Cause.NO_VARIATION, "the fixed effects leave no variation")


def cause_of(failure: str) -> Cause | None:
    return failure.cause if isinstance(failure, Reason) else None


def out_of_range(link: Link) -> Reason:
    return Reason(Cause.OUT_OF_RANGE, f"a fitted mean left its range under the {link.name} link")
