"""From the form to a scenario file."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import yaml

from swsim import parsers
from swsim.planner.fields import BLANK, FIELDS, FROM_FILE, Values
from swsim.scenario import grid
from swsim.scenario.loading import mistakes_in
from swsim.scenario.mistakes import KeyPath

_LONGEST = 200  # characters in a field
# The fields that each give one key, just as it is typed or chosen
PLAIN = {
    name: FIELDS[name].keys[0]
    for name in (
        *("family", "baseline", "person_time", "link", "marginal"),
        *("type", "clusters", "steps", "baseline_periods", "step_length", "transition"),
        *("final_periods", "churn", "sd", "cac", "iac", "pattern"),
        *("interval", "alpha", "replicates", "outcome", "unit", "cluster", "person", "period"),
    )
} | {"icc": "variance.icc"}
_CHOSEN_OF_A_MODEL = ("name", "label", "gee", "random", "fixed_clusters", "likelihood")
_SECTIONS = ("outcome", "design", "variance", "effect", "models", "intervals")


@dataclass(frozen=True)
class Form:
    values: Values
    kept: Mapping[str, Any] = field(default_factory=dict)  # an opened file's other settings

    @classmethod
    def of(cls, sent: Mapping[str, object], kept: Mapping[str, Any]) -> Self:
        """Return the form that a browser sent. Each value is short text, or one of its choices."""
        values = {}
        for name, each in FIELDS.items():
            value = sent.get(name)
            text = value.strip()[:_LONGEST] if isinstance(value, str) else BLANK[name]
            is_allowed = not each.choices or text in (*each.choices, FROM_FILE)
            values[name] = text if is_allowed else BLANK[name]
        return cls(values, kept)

    def __getitem__(self, name: str) -> str:
        """Return a field's text, or nothing if the field is hidden or is left to the file."""
        each = FIELDS[name]
        text = self.values[name]
        is_left = bool(each.choices) and text == FROM_FILE
        return text if each.applies(self.values) and not is_left else ""

    def without_the_file(self) -> "Form":
        """Return the form with only what it shows."""
        defaults = {name: BLANK[name] for name, text in self.values.items() if text == FROM_FILE}
        return Form(self.values | defaults)

    @property
    def has_two(self) -> bool:
        return FIELDS["second_effect"].applies(self.values)

    @property
    def settings(self) -> dict[str, Any]:
        """The scenario file: the kept settings, with those of the form over them."""
        stated: dict[str, Any] = {key: self[name] for name, key in PLAIN.items() if self[name]}
        if self["n"] and self["size_cv"]:
            stated["design.n"] = {"mean": self["n"], "cv": self["size_cv"]}
        elif self["n"]:
            stated["design.n"] = self["n"]
        if self["effect"] and self["stated_as"]:
            effects = [self["effect"], self["second_effect"]] if self.has_two else self["effect"]
            stated[f"effect.{self['stated_as']}"] = effects
        if self["stated_as"] == "difference" and self["marginal"] and not self["link"]:
            stated["outcome.link"] = "identity"  # the only link that takes a difference
        if self["model"]:
            stated["models"] = [self._kept_model_options() | self._model()]
        if self["icc_lower"] or self["icc_upper"]:
            stated["calibrated.icc"] = [self["icc_lower"], self["icc_upper"]]
        if self["interventions"] or self["second_intervention"]:
            names = [self["interventions"] or "intervention 1", self["second_intervention"]]
            stated["names.interventions"] = [name for name in names if name]
        changes = [grid.Override(tuple(key.split(".")), value) for key, value in stated.items()]
        data = grid.apply(self.kept, changes)
        return {key: data[key] for key in dict.fromkeys([*_SECTIONS, *data]) if key in data}

    def _kept_model_options(self) -> dict[str, Any]:
        """Return what the opened file's first model has that the form does not choose."""
        models = self.kept.get("models")
        first = models[0] if isinstance(models, list) and models else models
        if not isinstance(first, Mapping):
            return {}
        return {key: value for key, value in first.items() if key not in _CHOSEN_OF_A_MODEL}

    def _model(self) -> dict[str, Any]:
        method = self["method"] or ("gee" if self["marginal"] == "true" else "mixed")
        if method == "gee":
            return {"name": self["model"], "gee": "nested"}
        random = ["cluster", "cluster_period"]
        if is_above_zero(self["iac"]):
            random.append("individual")
        return {"name": self["model"], "random": random}

    def field_for(self, key: KeyPath) -> str | None:
        """Return the field that stands for a key of the scenario file, if one is shown."""
        if self.has_two and key == ("effect", self["stated_as"]) and self["effect"]:
            one = Form(self.values | {"second_effect": self["effect"]}, self.kept)
            if all(mistake.key != key for mistake in mistakes_in(one.settings, lambda _: ())):
                return "second_effect"  # since the first effect passes alone
        for length in range(len(key), 0, -1):
            dotted = ".".join(map(str, key[:length]))
            for name, each in FIELDS.items():
                if dotted in each.keys and each.applies(self.values):
                    return name
        return None


def is_a_number(text: str) -> bool:
    try:
        parsers.number()(text)
    except ValueError:
        return False
    return True


def is_above_zero(text: str) -> bool:
    return is_a_number(text) and parsers.number()(text) > 0


class _Dumper(yaml.SafeDumper):
    """Writes a number that was typed without quotes. swsim reads both forms alike."""

    def represent_str(self, data: str) -> yaml.ScalarNode:
        tag = self.resolve(yaml.ScalarNode, data, (True, False))  # type: ignore[no-untyped-call]
        if tag.endswith((":int", ":float", ":bool")):
            return self.represent_scalar(tag, data)
        return super().represent_str(data)


_Dumper.add_representer(str, _Dumper.represent_str)


def as_file(settings: Mapping[str, Any], comment: str) -> str:
    text = yaml.dump(
        dict(settings), None, _Dumper, sort_keys=False, default_flow_style=None, allow_unicode=True
    )
    return f"# {comment}\n{text}"
