"""The steps that make a trial, in their order. Seeded results depend on that order.

The cells' sizes come before them all, from a stream of their own: see `design/design.py`.
"""

from swsim.simulation.steps.cell_effects import CellEffects
from swsim.simulation.steps.cohort import CohortMembers
from swsim.simulation.steps.competing import CompetingEvent
from swsim.simulation.steps.covariates import StatedCovariates
from swsim.simulation.steps.missing import Missing
from swsim.simulation.steps.outcome import DrawOutcome
from swsim.simulation.steps.step import Step
from swsim.simulation.steps.wards import Wards

STEPS: list[type[Step]] = [
    CellEffects,
    Wards,
    CohortMembers,
    StatedCovariates,
    CompetingEvent,
    DrawOutcome,
    Missing,
]
