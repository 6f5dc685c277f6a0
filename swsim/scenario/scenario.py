"""A validated scenario."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from swsim.design.design import Design, DrawnSizes
from swsim.design.estimands import Combination, Estimand, Target
from swsim.design.hypothesis import Hypothesis
from swsim.design.layout import Layout
from swsim.design.trial import Trial
from swsim.models.inference.intervals import BOOTSTRAP, applicable, default_interval
from swsim.models.model import Model
from swsim.models.specification import Specification
from swsim.outcomes.binomial import BINOMIAL
from swsim.outcomes.gaussian import GAUSSIAN
from swsim.outcomes.links import Scale
from swsim.outcomes.poisson import POISSON
from swsim.scenario.mistakes import as_yaml
from swsim.scenario.selection import Selection
from swsim.scenario.settings import ModelSettings, Settings
from swsim.scenario.user_code import Call, UserCode
from swsim.simulation.mechanism import Mechanism
from swsim.simulation.steps.covariates import LOG_SIZE, covariates_of
from swsim.simulation.truth import Population, true_value
from swsim.streams import Stream

# The columns that start every table of scenarios, and the keys that they show.
LEADING_COLUMNS = {
    "design": "design.type",
    "periods": "design.periods",
    "n": "design.n",
    "pattern": "effect.pattern",
}


@dataclass(frozen=True, eq=False)
class Scenario:
    """Settings with every default filled in, and the objects that they describe."""

    settings: Settings
    design: Design
    mechanism: Mechanism
    models: Mapping[str, Model]  # the built-in ones, by label
    remarks: tuple[str, ...] = ()  # on settings that are valid, but would surprise
    number: int = 1
    varied: tuple[str, ...] = ()  # dotted keys that differ within its grid
    contrasts: tuple[Combination, ...] = ()  # to estimate too, when a plan is confirmed
    code: UserCode | None = None  # the functions that it names, once a caller has given them
    hypothesis: Hypothesis | None = None  # of non-inferiority
    has_default_models: bool = False  # whether the file names none
    selections: Mapping[str, Selection] = field(default_factory=dict)  # by label

    @property
    def layout(self) -> Layout:
        return self.mechanism.layout

    def specification(self, label: str) -> Specification:
        """Return the analysis that one of its built-in models stands for."""
        return Specification(
            label,
            self.models[label],
            self.estimands_of(label),
            self.settings.intervals,
            self.settings.alpha,
            self.hypothesis,
        )

    def estimands_of(self, label: str) -> tuple[Estimand, ...]:
        """Return the estimands that a model reports: its own, or else those of the file's that it
        can. A label that the file lacks is asked what the first model is."""
        if label in self._estimands:
            return self._estimands[label]
        return self._reported(label, self.settings.models[0])

    @cached_property
    def _estimands(self) -> dict[str, tuple[Estimand, ...]]:
        return {str(e.label): self._reported(str(e.label), e) for e in self.settings.models}

    def _reported(self, label: str, entry: ModelSettings) -> tuple[Estimand, ...]:
        wanted = [Estimand.parse(name) for name in entry.estimands or self.settings.estimands]
        if label in self.functions:
            return tuple(each for each in wanted if each.time_scale.runs_while_treated)
        return self.models[label].answered(wanted) if label in self.models else tuple(wanted)

    @cached_property
    def stream(self) -> Stream:
        return self.mechanism.stream(self.settings.seed)

    def trial(self, replicate: int) -> Trial:
        return self.mechanism_for(replicate).draw(self.stream.for_trial(replicate))

    def mechanism_for(self, replicate: int) -> Mechanism:
        if not self.design.redraws:
            return self.mechanism
        return replace(self.mechanism, layout=self.design.redrawn(self.stream.for_sizes(replicate)))

    def truth(self, label: str, target: Target) -> float:
        """Return the true value of one of a model's targets, on that model's scale."""
        model = self._model_behind(label)
        population = Population(model.covariates, model.subgroup) if model else None
        sizes_matter = target.estimand.weighting or LOG_SIZE in covariates_of(self.mechanism)
        mechanism = self._large_sample if sizes_matter and self.design.redraws else self.mechanism
        return true_value(target, mechanism, self.scale_of(label), population)

    @cached_property
    def _large_sample(self) -> Mechanism:
        return self.mechanism.on_design(self.design, self.design.large_sample_layout)

    def on_design(self, design: Design) -> "Scenario":
        return replace(self, design=design, mechanism=self.mechanism.on_design(design))

    @property
    def with_sizes_redrawn(self) -> "Scenario":
        """The scenario as a plan sees it, before any sizes are known."""
        sizes = self.design.sizes
        if not isinstance(sizes, DrawnSizes) or sizes.redraw:
            return self
        return replace(self, design=replace(self.design, sizes=replace(sizes, redraw=True)))

    @property
    def labels(self) -> list[str]:
        """The labels of the models, in the file's order."""
        return [str(entry.label) for entry in self.settings.models]

    @cached_property
    def functions(self) -> dict[str, Call]:
        """Users' methods, by label."""
        shared = self.settings.arguments or {}
        entries = self.settings.models
        return {
            str(e.label): Call(e.function, e.arguments or {}, shared) for e in entries if e.function
        }

    def own_targets(self, label: str) -> list[Target]:
        """Return what a user's method is asked for."""
        interventions = range(self.layout.interventions)
        return [Target((k,), each) for k in interventions for each in self.estimands_of(label)]

    @cached_property
    def transform(self) -> Call | None:
        given = self.settings
        return Call(given.transform, {}, given.arguments or {}) if given.transform else None

    @property
    def calls(self) -> list[Call]:
        return [*filter(None, [self.transform]), *self.functions.values()]

    def only(self, labels: Sequence[str]) -> "Scenario":
        """Return the scenario with these of its models, in this order. They see the same trials."""
        entries = dict(zip(self.labels, self.settings.models, strict=True))
        settings = self.settings.model_copy(update={"models": tuple(entries[k] for k in labels)})
        models = {label: self.models[label] for label in labels if label in self.models}
        selections = {label: self.selections[label] for label in labels if label in self.selections}
        return replace(self, settings=settings, models=models, selections=selections)

    @cached_property
    def with_candidates(self) -> "Scenario":
        """The scenario, followed by any models that it selects from but does not itself report."""
        entries = dict(zip(self.labels, self.settings.models, strict=True))
        models = dict(self.models)
        for selection in self.selections.values():
            entries |= selection.entries
            models |= selection.candidates
        if len(models) == len(self.models):
            return self
        settings = self.settings.model_copy(update={"models": tuple(entries.values())})
        return replace(self, settings=settings, models=models)

    def intervals_of(self, model: Model) -> list[str]:
        """Return the intervals that were asked for and apply. If none does, a linear mixed model of
        cell means is left out, as stored runs expect, and any other gets the default of an
        analysis."""
        chosen = applicable(self.settings.intervals, model, self.layout)
        is_of_cells = (
            model.is_linear_mixed and model.reports_coefficients and not model.needs_people
        )
        is_of_cells = is_of_cells and not model.impute
        if chosen or (
            is_of_cells and self.mechanism.family.unstated in (GAUSSIAN, BINOMIAL, POISSON)
        ):
            return chosen
        return [default_interval(model, self.layout)]

    def scale_of(self, label: str) -> Scale:
        """Return the scale of a model's estimates. A user's method answers on the file's own."""
        model = self._model_behind(label)
        return model.scale if model else self.mechanism.scale

    def _model_behind(self, label: str) -> Model | None:
        return self.selections[label].first if label in self.selections else self.models.get(label)

    @property
    def resamples(self) -> int:
        """The bootstrap resamples in each replicate; 0 without a bootstrap."""
        models = self.with_candidates.models.values()
        resampled = any(BOOTSTRAP in self.intervals_of(model) for model in models)
        return self.settings.bootstrap_samples * resampled

    @cached_property
    def columns(self) -> dict[str, Any]:
        """What identifies this scenario in a table."""
        keys = LEADING_COLUMNS | {key: key for key in self.varied}
        data = self.settings.as_data()
        columns = {name: _cell(key, lookup(data, key)) for name, key in keys.items()}
        return {"scenario": self.number, **columns}


def lookup(data: Any, dotted_key: str) -> Any:
    for name in dotted_key.split("."):
        data = data.get(name) if isinstance(data, Mapping) else None
    return data


def _cell(key: str, value: Any) -> Any:
    if key == "effect.pattern":
        return "curves" if value is None else "/".join(value if len(set(value)) > 1 else value[:1])
    if key == "design.n" and isinstance(value, list) and len(as_yaml(value)) > 40:
        sizes = [n for row in value for n in (row if isinstance(row, list) else [row]) if n]
        return f"{min(sizes)} to {max(sizes)}"
    if key == "models":
        return as_yaml([model["label"] for model in value])
    return as_yaml(value) if isinstance(value, list | dict | bool) else value
