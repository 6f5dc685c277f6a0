"""From a scenario file to the form. What the form cannot show is kept, or else is named."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from swsim import limits
from swsim.design.wedge import WEDGES
from swsim.errors import InputError
from swsim.files.text import decode, read_bytes
from swsim.messages import held_warnings
from swsim.planner.fields import BLANK, FIELDS, FROM_FILE
from swsim.planner.form import PLAIN, Form
from swsim.scenario import grid
from swsim.scenario.document import parse
from swsim.scenario.loading import load
from swsim.scenario.mistakes import shown
from swsim.scenario.scenario import Scenario, lookup
from swsim.scenario.schedule_file import is_path
from swsim.scenario.settings import NESTED


class Opened(NamedTuple):
    form: Form
    left_out: list[str]  # each with its reason

    @property
    def kept(self) -> list[str]:
        """The settings that count, although the form does not show them."""
        return [f"{key}: {shown(value)}" for key, value in _flattened(self.form.kept)]


def open_file(path: Path, name: str) -> Opened:
    """Return the form for a scenario file, which messages call `name`. Raises InputError."""
    with held_warnings():
        document = parse(decode(read_bytes(path, limits.FILE_BYTES), Path(name)), name)
    if not isinstance(document.data, dict) or "design" not in document.data:
        raise InputError(f"{name}: not a scenario file; it needs design, variance and effect")
    if document.mistakes:
        raise InputError(document.mistakes[0].describe(name))
    reader = _Reader(document.data)
    left_out = list(reader.leave_out())
    reader.read()
    return Opened(Form(reader.values, reader.rest), left_out)


def _flattened(data: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    for key, value in data.items():
        if key in (*NESTED, "names", "calibrated") and isinstance(value, Mapping):
            yield from ((f"{key}.{inner}", item) for inner, item in value.items())
        else:
            yield key, value


def _items(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _texts(value: Any) -> list[str]:
    """Return a text or a list of texts as a list, and anything else as none."""
    items = _items(value)
    return items if all(isinstance(item, str) for item in items) else []


class _Reader:
    """Moves settings from a file to the form's values. Those that it cannot move stay in `rest`."""

    def __init__(self, data: dict[str, Any]) -> None:
        self.rest = data
        self.values = dict(BLANK)

    def leave_out(self) -> Iterator[str]:
        """Remove whatever names a file or a function, and any grid."""
        for key in ("vary", "scenarios"):
            if self._take(key) is not None:
                yield f"{key}, because the planner shows one trial at a time"
        for key in ("transform", "arguments"):
            if self._take(key) is not None:
                yield f"{key}, because the planner runs no function"
        if is_path(lookup(self.rest, "design.sequences")):
            self._take("design.sequences")
            yield "design.sequences, because the planner reads no other file; write them out"
        entries = _items(self.rest.get("models", []))
        built_in = [each for each in entries if not lookup(each, "function")]
        if len(built_in) < len(entries):
            self._put("models", built_in or None)
            yield "models that name a function, because the planner runs none"

    def read(self) -> None:
        scenario = self._scenario(self.rest)
        if scenario:
            self._restate(scenario)
        for name, key in PLAIN.items():
            self._read_plain(name, key)
        self._read_size()
        self._read_effect()
        self._read_pair("calibrated.icc", "icc_lower", "icc_upper")
        self._read_pair("names.interventions", "interventions", "second_intervention")
        self._read_model(scenario)

    def _restate(self, scenario: Scenario) -> None:
        """Write the same trial in the keys that the form has fields for."""
        given = scenario.settings
        design = scenario.design
        mechanism = scenario.mechanism
        if given.design.steps:
            self._put("design.type", given.design.type)
        if given.design.type in WEDGES and not given.design.trim:
            self._put("design.steps", str(len(design.schedule.treated) // design.schedule.arms))
            self._take("design.periods")
        counts = design.clusters_per_sequence
        if (design.schedule.shared_out(int(counts.sum())) == counts).all():
            self._put("design.clusters", str(len(design.cluster_sequence)))
            self._take("design.clusters_per_sequence")
        if given.design.type != "parallel" and mechanism.layout.interventions <= 2:
            self._take("design.interventions")
        if total := given.as_data()["variance"].get("total"):
            self._put("variance.sd", f"{total**0.5:.15g}")
            self._take("variance.total")
        if given.effect.average and not mechanism.scale.link.gives_ratios:
            self._put("effect.difference", self._take("effect.average"))
        if mechanism.family.name in ("binomial", "poisson"):
            self._put("outcome.marginal", "true" if mechanism.marginal_link else "false")

    def _read_plain(self, name: str, key: str) -> None:
        each = FIELDS[name]
        value = lookup(self.rest, key)
        if not each.applies(self.values):
            return
        if value is None:
            if name in ("type", "interval", "pattern") and self._has_other_default(name):
                self.values[name] = FROM_FILE
            return
        texts = _texts(value)
        if each.choices:
            options = {option.casefold(): option for option in each.choices}
            texts = [options[text.casefold()] for text in texts if text.casefold() in options]
        if len(texts) == len(_items(value)) == 1:
            self.values[name] = texts[0]
            self._take(key)
        elif each.choices:
            self.values[name] = FROM_FILE

    def _has_other_default(self, name: str) -> bool:
        """Return whether the field's first choice would change a file that lacks its key."""
        if name == "type":
            return lookup(self.rest, "design.sequences") is not None
        if name == "pattern":
            effect = self.rest.get("effect")
            keys = ("treated", "difference", "ratio", "average")
            return isinstance(effect, Mapping) and not any(key in effect for key in keys)
        return True

    def _read_size(self) -> None:
        size = lookup(self.rest, "design.n")
        if isinstance(size, str):
            self.values["n"] = self._take("design.n")
        elif isinstance(size, dict) and size.keys() == {"mean", "cv"} and _texts([*size.values()]):
            self.values |= {"n": size["mean"], "size_cv": size["cv"]}
            self._take("design.n")

    def _read_effect(self) -> None:
        count = 2 if FIELDS["second_effect"].applies(self.values) else 1
        for stated_as in FIELDS["stated_as"].choices:
            effects = _texts(lookup(self.rest, f"effect.{stated_as}"))
            if len(effects) in (1, count):
                self.values |= {"stated_as": stated_as, "effect": effects[0]}
                self.values["second_effect"] = effects[-1] if count == 2 else ""
                self._take(f"effect.{stated_as}")
                return

    def _read_pair(self, key: str, first: str, second: str) -> None:
        texts = _texts(lookup(self.rest, key))
        if 0 < len(texts) <= 1 + FIELDS[second].applies(self.values):
            self.values |= zip((first, second), texts, strict=False)
            self._take(key)

    def _read_model(self, scenario: Scenario | None) -> None:
        """Show the file's model, if it has just one and the form can write it."""
        self.values["model"] = FROM_FILE
        if scenario is None or len(scenario.labels) > 1 or not scenario.models:
            return
        (model,) = scenario.models.values()
        (entry,) = _items(self.rest["models"])
        is_plain = not (lookup(entry, "label") or lookup(entry, "estimands"))
        if not (is_plain and model.name in FIELDS["model"].choices):
            return
        for method in FIELDS["method"].choices:
            values = self.values | {"model": model.name, "method": method}
            written = self._scenario(Form(values, self.rest).settings)
            if written and list(written.models.values()) == [model]:
                self.values = values
                self._take("models")
                return

    @staticmethod
    def _scenario(data: Mapping[str, Any]) -> Scenario | None:
        """Return the scenario, or None if it has mistakes, which the form will show."""
        try:
            with held_warnings():
                return load(data)[0]
        except InputError:
            return None

    def _take(self, key: str) -> Any:
        value = lookup(self.rest, key)
        if value is not None:
            self._put(key, None)
        return value

    def _put(self, key: str, value: Any) -> None:
        changed = grid.apply(self.rest, [grid.Override(tuple(key.split(".")), value)])
        self.rest = {name: item for name, item in changed.items() if item not in ({}, None)}
