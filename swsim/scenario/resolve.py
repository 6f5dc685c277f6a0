"""From settings to a scenario: the checks that span several keys, and the defaults they imply."""

from collections.abc import Callable, Iterable
from functools import lru_cache, partial
from typing import Any, TypeVar

import numpy as np

from swsim.arrays import Floats
from swsim.errors import InputError
from swsim.models.model import Model
from swsim.scenario import limits
from swsim.scenario.mistakes import Mistake, shown
from swsim.scenario.scenario import Scenario, lookup
from swsim.scenario.settings import DesignSettings, DrawnSizeSettings, Settings, TrendSettings
from swsim.trial.design import Design, DrawnSizes
from swsim.trial.effects import RAMP, Effects, pattern_curves
from swsim.trial.generator import Mechanism
from swsim.trial.layout import Layout
from swsim.trial.schedule import Schedule
from swsim.trial.variance import Variance, from_correlations

_Result = TypeVar("_Result")
_COMPONENTS = ("residual", "cluster", "cluster_period", "individual")
_CORRELATIONS = ("total", "icc", "cac", "iac")
_FIXED_INTERVENTIONS = {"single": 1, "factorial": 2, "supplementation": 2}

# A grid repeats few designs many times, and a design keeps its layout.
_standard_schedule = lru_cache(maxsize=64)(Schedule.standard)
_custom_schedule = lru_cache(maxsize=64)(Schedule.parse)


class Resolver:
    """Builds one scenario. Each step goes as far as it can, so that all mistakes are found.

    `dropped` names the keys that the schema refused; steps that need them are skipped.
    """

    def __init__(self, settings: Settings, dropped: Iterable[str] = ()) -> None:
        self.mistakes: list[Mistake] = []
        self._settings, self._dropped = settings, set(dropped)
        self._filled: dict[str, dict[str, Any]] = {"design": {}, "effect": {}}

    def scenario(self) -> Scenario | None:
        schedule = self._schedule()
        design = self._design(schedule)
        period_effects = self._period_effects(schedule)
        effects = self._effects(schedule, design.layout if design else None)
        variance, models = self._variance(), self._models()
        if not (design and effects and variance and models) or period_effects is None:
            return None
        settings = self._settings
        filled: dict[str, Any] = {
            name: getattr(settings, name).model_copy(update=values)
            for name, values in self._filled.items()
        }
        filled["models"] = tuple(
            entry.model_copy(update={"label": label})
            for entry, label in zip(settings.models, models, strict=True)
        )
        mechanism = Mechanism(design.layout, period_effects, effects, variance)
        return Scenario(settings.model_copy(update=filled), design, mechanism, models)

    def _refuse(self, key: str, message: str) -> None:
        value = lookup(self._settings.as_data(), key)
        self.mistakes += [
            Mistake(tuple(key.split(".")), line, None if value is None else shown(value))
            for line in message.splitlines()
        ]

    def _sound(self, *keys: str) -> bool:
        return not any({key, key.split(".")[0]} & self._dropped for key in keys)

    def _require(self, key: str, value: object, remedy: str) -> bool:
        if value is None and self._sound(key):
            self._refuse(key, f"is required; {remedy}")
        return value is not None

    def _attempt(self, key: str, build: Callable[[], _Result]) -> _Result | None:
        try:
            return build()
        except InputError as error:
            self._refuse(key, str(error))
            return None

    def _one_each(self, key: str, value: Any, count: int, things: str) -> tuple[Any, ...] | None:
        """A list of `count` values, from such a list or from one value for all."""
        if not isinstance(value, tuple):
            return (value,) * count
        if len(value) == count:
            return value
        self._refuse(
            key,
            f"has length {len(value)}, but the design has {count} {things}; give one for each",
        )
        return None

    def _schedule(self) -> Schedule | None:
        given = self._settings.design
        kind = given.type or ("custom" if given.sequences else None)
        if not self._sound("design.type", "design.sequences", "design.interventions"):
            return None
        typed = self._require("design.type", kind, "write concurrent, factorial, single or custom")
        schedule = self._custom(given) if kind == "custom" else self._standard(given)
        if typed and schedule:
            _, periods, interventions = schedule.treated.shape
            self._filled["design"] = {
                "type": kind,
                "periods": periods,
                "interventions": interventions,
            }
        return schedule

    def _standard(self, given: DesignSettings) -> Schedule | None:
        self._require("design.periods", given.periods, "give the number of periods")
        if given.type is None or given.periods is None:
            return None
        count = given.interventions or _FIXED_INTERVENTIONS.get(given.type, 2)
        layered = given.type in ("factorial", "supplementation")
        if given.sequences:
            self._refuse("design.type", "does not read design.sequences; write type: custom")
        elif count != _FIXED_INTERVENTIONS.get(given.type, count):
            wanted = _FIXED_INTERVENTIONS[given.type]
            message = f"a {given.type} design has {wanted}; for more, use concurrent or custom"
            self._refuse("design.interventions", message)
        elif layered and not self._sound("design.lag"):
            return None
        elif layered and given.lag > given.periods - 2:
            message = "no cluster reaches its second intervention; use periods of at least lag + 2"
            self._refuse("design.lag", message)
        else:
            return _standard_schedule(
                given.type, given.periods, count, given.lag, given.trim and layered
            )
        return None

    def _custom(self, given: DesignSettings) -> Schedule | None:
        sequences = given.sequences
        self._require("design.sequences", sequences, 'give strings such as "0 0 1 1", or a file')
        if sequences is None:
            return None
        if len(sequences) > limits.CLUSTERS or len(sequences[0].split()) > limits.PERIODS:
            limit = f"{limits.CLUSTERS:,} sequences or {limits.PERIODS} periods"
            self._refuse("design.sequences", f"is beyond the limit of {limit}; use fewer")
            return None
        schedule = self._attempt("design.sequences", lambda: _custom_schedule(sequences))
        if schedule is None:
            return None
        for name, count in zip(
            ("periods", "interventions"), schedule.treated.shape[1:], strict=True
        ):
            if getattr(given, name) not in (None, count):
                self._refuse(f"design.{name}", f"the sequences have {count}; remove this key")
        if schedule.treated.shape[1] < 2:
            self._refuse("design.sequences", "has one period; separate the periods with spaces")
            return None
        return schedule

    def _design(self, schedule: Schedule | None) -> Design | None:
        given = self._settings.design
        sized = self._require("design.n", given.n, "give the people per cluster-period")
        if not (schedule and self._sound("design.clusters_per_sequence", "design.trim")):
            return None
        sequences, periods, interventions = schedule.treated.shape
        key = "design.clusters_per_sequence"
        counts = self._one_each(key, given.clusters_per_sequence, sequences, "sequences")
        if counts is None:
            return None
        if sum(counts) > (most := limits.most_clusters(periods, interventions)):
            limit = f"beyond the limit of {most:,} for {periods} periods"
            self._refuse(key, f"gives {sum(counts):,} clusters, {limit}; use fewer of either")
            return None
        if not sized or not self._sizes_fit(given.n, sum(counts), periods):
            return None
        design = _shared_design(schedule, counts, given.n, self._settings.seed)
        layout = design.layout
        if layout.observations > limits.OBSERVATIONS:
            limit = f"beyond the limit of {limits.OBSERVATIONS:,}; use a smaller trial"
            self._refuse("design.n", f"gives {layout.observations:,} observations, {limit}")
        elif not layout.observed.any(axis=1).all() or min(layout.longest_exposure) == 0:
            self._refuse("design.n", "leaves a cluster or an intervention unobserved; add people")
        else:
            return design
        return None

    def _sizes_fit(self, sizes: Any, clusters: int, periods: int) -> bool:
        if not isinstance(sizes, tuple):
            return True
        if self._one_each("design.n", sizes, clusters, "clusters") is None:
            return False
        if any(isinstance(row, tuple) and len(row) != periods for row in sizes):
            self._refuse("design.n", f"needs {periods} numbers in each row; give one per period")
            return False
        return True

    def _period_effects(self, schedule: Schedule | None) -> Floats | None:
        given = self._settings.period_effects
        periods = schedule.treated.shape[1] if schedule else self._settings.design.periods
        if periods is None:
            return None
        if isinstance(given, TrendSettings):
            return np.linspace(given.first, given.last, periods)
        effects = self._one_each("period_effects", given, periods, "periods")
        return None if effects is None else np.array(effects)

    def _effects(self, schedule: Schedule | None, layout: Layout | None) -> Effects | None:
        given = self._settings.effect
        if not self._sound("effect.curves"):
            return None
        if given.curves is not None:
            curves = self._explicit_curves(given.curves, layout)
        else:
            curves = self._pattern_curves(schedule, layout)
        if layout and given.interaction and not layout.overlaps:
            message = "no cell has two interventions; remove it, or let the interventions overlap"
            self._refuse("effect.interaction", message)
        return Effects(curves, given.interaction) if curves else None

    def _explicit_curves(
        self, curves: tuple[tuple[float, ...], ...], layout: Layout | None
    ) -> tuple[Floats, ...] | None:
        for name in ("pattern", "average", "ramp"):
            if getattr(self._settings.effect, name) is not None:
                self._refuse(f"effect.{name}", "conflicts with effect.curves; keep one of them")
        if layout is None:
            return None
        if tuple(map(len, curves)) != layout.longest_exposure:
            message = (
                f"has lengths {shown(list(map(len, curves)))}; give one list per intervention, "
                f"as long as its longest observed exposure time: {shown(layout.longest_exposure)}"
            )
            self._refuse("effect.curves", message)
            return None
        return tuple(np.array(curve) for curve in curves)

    def _pattern_curves(
        self, schedule: Schedule | None, layout: Layout | None
    ) -> tuple[Floats, ...] | None:
        given = self._settings.effect
        pattern = given.pattern or "A"
        ramp_alone = given.ramp is not None and set(np.atleast_1d(pattern)) == {RAMP}
        complete = self._sound("effect.pattern", "effect.ramp") and (
            ramp_alone
            or self._require("effect.average", given.average, "give one per intervention")
        )
        if schedule is None:
            return None
        count = schedule.treated.shape[2]
        patterns = self._one_each("effect.pattern", pattern, count, "interventions")
        each_average = self._one_each("effect.average", given.average, count, "interventions")
        if not (complete and layout and patterns and each_average):
            return None
        averages = None if given.average is None else each_average
        self._filled["effect"] = {"pattern": patterns, "average": averages}
        return self._attempt(
            "effect.pattern",
            lambda: pattern_curves(patterns, layout.longest_exposure, averages, given.ramp),
        )

    def _variance(self) -> Variance | None:
        given = self._settings.variance.model_dump(exclude_none=True)
        correlations = {name: given.pop(name) for name in _CORRELATIONS if name in given}
        as_correlations = correlations or not self._sound("variance.total", "variance.icc")
        if correlations and given.keys() & _COMPONENTS:
            message = "mixes two forms; give either residual and cluster, or total and icc"
            self._refuse("variance", message)
            return None
        needed = ("total", "icc") if as_correlations else ("residual",)
        remedy = "write {cluster: 0.15, residual: 2.85} or {total: 3, icc: 0.05}"
        found = [
            self._require(f"variance.{n}", (given | correlations).get(n), remedy) for n in needed
        ]
        if not all(found):
            return None
        if correlations:
            given |= from_correlations(**{"cac": 1.0, "iac": 0.0} | correlations)
        given["exposure"] = self._settings.effect.exposure_variance
        largest = max(value for name, value in given.items() if not name.endswith("_decay"))
        if given["residual"] < max(largest / limits.VARIANCE_RATIO, 1 / limits.MAGNITUDE):
            limit = f"no variance may exceed it {limits.VARIANCE_RATIO:g} times"
            self._refuse("variance", f"the residual variance is too small: {limit}; raise it")
            return None
        return Variance(**given)

    def _models(self) -> dict[str, Model] | None:
        models: dict[str, Model] = {}
        for entry in self._settings.models:
            label = entry.label or entry.name
            if label in models:
                self._refuse("models", f"two models are called '{label}'; give each its own label")
            model = self._attempt(
                "models",
                partial(Model.of, entry.name, entry.likelihood, entry.random, entry.interaction),
            )
            if model:
                models[label] = model
        return (
            models if len(models) == len(self._settings.models) and self._sound("models") else None
        )


@lru_cache(maxsize=64)
def _shared_design(schedule: Schedule, counts: tuple[int, ...], sizes: Any, seed: int) -> Design:
    if isinstance(sizes, DrawnSizeSettings):
        return Design(schedule, np.array(counts), DrawnSizes(sizes.mean, sizes.cv, seed))
    table = np.array(sizes, dtype=float)
    return Design(
        schedule, np.array(counts), table.reshape(len(table), -1) if table.ndim else table
    )
