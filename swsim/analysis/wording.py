"""What a real trial's reports call its columns, conditions and units."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from swsim.data.dataset import Dataset, condition_name
from swsim.design.schedule import Arm, arm_of
from swsim.files.text import fold
from swsim.scenario.settings import NameSettings


@dataclass(frozen=True)
class Wording:
    """The user's words: those of a plan, then those in the data, and else the columns' names."""

    dataset: Dataset
    names: NameSettings | None = None
    labels: Mapping[str, str] = field(default_factory=dict)  # by each column's folded name
    named_interventions: Sequence[str] = ()  # as `Request` has them

    def column(self, name: str) -> str:
        return self.labels.get(fold(name), name)

    @property
    def outcome(self) -> str:
        column = self.dataset.outcome
        return self.labels.get(fold(column)) or (self.names and self.names.outcome) or column

    @property
    def interventions(self) -> list[str]:
        stated = list((self.names and self.names.interventions) or ())
        pairs = zip(self.dataset.own_labels[1:], self.dataset.interventions, strict=True)
        found = [label or self.column(name) for label, name in pairs]
        own = self.dataset.interventions
        by_name = dict(zip(self.named_interventions, stated, strict=False))
        # Other columns for as many interventions, as in an as-treated analysis, go by position.
        if by_name and (by_name.keys() & own or len(own) != len(self.named_interventions)):
            return [by_name.get(name, label) for name, label in zip(own, found, strict=True)]
        return [*stated, *found[len(stated) :]][: len(found)]

    def of_tidy_condition(self, name: str) -> str:
        """Return what `Dataset.condition_name` gave, in the user's own words."""
        treated = self.dataset.flow.treated
        for arm in map(arm_of, np.unique(treated.reshape(-1, treated.shape[2]), axis=0)):
            if self.dataset.condition_name(arm) == name:
                return self.condition(arm)
        return name

    def condition(self, arm: Arm) -> str:
        return condition_name(arm, self.interventions, self.dataset.own_labels[0] or "Control")
