"""manifest.json: what a run is, and whether new settings may continue it."""

import hashlib
import json
import platform
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any, NotRequired, Self, TypedDict

from swsim._version import __version__
from swsim.errors import InputError, listing
from swsim.files.atomic import atomic_write
from swsim.messages import option
from swsim.models.inference.intervals import BOOTSTRAP
from swsim.scenario.mistakes import shown
from swsim.scenario.scenario import Scenario
from swsim.scenario.settings import NESTED, keys_of
from swsim.simulation.effects import RAMP
from swsim.study.check import overall

FORMAT_VERSION = 3
_LIBRARIES = ("numpy", "scipy", "numba", "statsmodels", "pandas", "joblib")


class DamagedManifestError(InputError):
    pass


class Part(TypedDict):
    """Models that are computed and saved together: a run's first, or some added later."""

    fingerprint: str  # of their settings and code; each of their checkpoints carries it
    models: list[list[str]]  # their labels, in each scenario
    streams: NotRequired[list[str]]  # the start of each scenario's random key; old runs lack it
    versions: list[dict[str, str]]  # each set of library versions that computed some of it


@dataclass
class Manifest:
    format_version: int
    parts: list[Part]
    scenarios: list[dict[str, Any]]  # the settings of each, with every default filled in
    varied: list[str]  # the dotted keys that differ between them
    versions: dict[str, str]  # of swsim, Python and the numerical libraries, as it began
    seconds: float = 0.0  # summed over all invocations and shards
    shards: int = 1
    merged_replicates: int = 0  # how many the two CSV files hold
    failed_resamples: int = 0
    check: dict[str, Any] = field(default_factory=lambda: overall({}))
    code: dict[str, dict[str, Any]] = field(default_factory=dict)  # by function: hash, behaviour
    failures: list[dict[str, Any]] = field(default_factory=list)  # the commonest reasons
    chosen: list[dict[str, Any]] = field(default_factory=list)  # how often selections chose each

    @classmethod
    def new(cls, scenarios: Sequence[Scenario]) -> Self:
        settings = [scenario.settings.as_data() for scenario in scenarios]
        versions = current_versions()
        manifest = cls(
            FORMAT_VERSION, [_part(scenarios)], settings, [*scenarios[0].varied], versions
        )
        if code := scenarios[0].code:
            manifest.code = {
                name: {"sha256": digest, **code.behaviour[name]._asdict()}
                for name, digest in code.hashes.items()
            }
        return manifest

    def continued(self, wanted: "Manifest", scenarios: Sequence[Scenario]) -> "Manifest":
        """Return this manifest with the settings of `wanted`, and a part for any added models."""
        manifest = replace(self, scenarios=wanted.scenarios, varied=wanted.varied)
        manifest.code = self.code | wanted.code
        had = ({model["label"] for model in settings["models"]} for settings in self.scenarios)
        added = [
            s.only([k for k in s.labels if k not in old])
            for s, old in zip(scenarios, had, strict=True)
        ]
        if any(scenario.labels for scenario in added):
            manifest.parts = [*self.parts, _part(added)]
            manifest.merged_replicates = 0
        return manifest

    def record_versions(self, fingerprints: Collection[str]) -> None:
        """Note that the installed libraries compute some replicates of these parts."""
        for part in self.parts:
            if part["fingerprint"] in fingerprints and current_versions() not in part["versions"]:
                part["versions"].append(current_versions())

    @property
    def versions_used(self) -> dict[str, list[str]]:
        """Each library's versions, over all the parts."""
        used = [versions for part in self.parts for versions in part["versions"]]
        return {name: list(dict.fromkeys(each[name] for each in used)) for name in self.versions}

    @classmethod
    def read(cls, path: Path) -> Self:
        try:
            data = json.loads(path.read_bytes())
            if data["format_version"] > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format_version {data['format_version']}, and this swsim reads "
                    f"up to {FORMAT_VERSION}; upgrade swsim"
                )
            if data["format_version"] == 1:
                labels = [[model["label"] for model in s["models"]] for s in data["scenarios"]]
                data["parts"] = [{"fingerprint": data.pop("fingerprint"), "models": labels}]
            for part in data["parts"]:  # before 0.3.0, only the run's first versions were kept
                part.setdefault("versions", [data["versions"]])
            return cls(**data | {"format_version": FORMAT_VERSION})
        except (ValueError, KeyError, TypeError, AttributeError):
            raise DamagedManifestError(
                f"{path} is damaged, or is not swsim's; repeat the `swsim run` command that made "
                f"this folder, or choose another with {option('out')}"
            ) from None

    def write(self, path: Path) -> None:
        with atomic_write(path) as file:
            file.write(json.dumps(vars(self), indent=1).encode() + b"\n")


def current_versions() -> dict[str, str]:
    return dict(_installed_versions())


@cache  # reading them takes longer than a small run
def _installed_versions() -> Mapping[str, str]:
    ours = {"swsim": __version__, "python": platform.python_version()}
    return ours | {name: _version_of(name) for name in _LIBRARIES}


def _version_of(library: str) -> str:
    try:
        return version(library)
    except PackageNotFoundError:  # a run can do without numba
        return "absent"


def _part(scenarios: Sequence[Scenario]) -> Part:
    decisive = [_decisive(s.settings.as_data()) | {"replicates": None} for s in scenarios]
    for data, scenario in zip(decisive, scenarios, strict=True):
        if scenario.code:
            data["code"] = [scenario.code.hashes[call.name] for call in scenario.calls]
    digest = hashlib.sha256(json.dumps(decisive, sort_keys=True).encode()).hexdigest()
    labels = [scenario.labels for scenario in scenarios]
    return Part(
        fingerprint=digest[:16],
        models=labels,
        streams=_streams(scenarios),
        versions=[current_versions()],
    )


def _streams(scenarios: Sequence[Scenario]) -> list[str]:
    return [f"{scenario.stream.entropy:064x}"[:16] for scenario in scenarios]


def other_streams(manifest: Manifest, scenarios: Sequence[Scenario]) -> list[str]:
    """Return a complaint if these scenarios would draw other trials here than the run did.

    A key holds the stated means to ten digits. Where one cancels to zero, those digits are the
    rounding error of the platform's own logarithm.
    """
    stored = manifest.parts[0].get("streams", [])
    pairs = enumerate(zip(stored, _streams(scenarios), strict=False), start=1)
    numbers = [number for number, (theirs, ours) in pairs if theirs != ours]
    if not numbers:
        return []
    return [
        f"scenario {listing(numbers)} draws other random numbers on this platform, which rounds "
        "its means differently; continue the run where it began"
    ]


def differences(before: Sequence[Scenario], after: Sequence[Scenario]) -> list[str]:
    """Return the changes that would make results differ. More replicates or models is not one."""
    pairs = list(zip(before, after, strict=False))
    if len(before) == len(after) and all({*old.labels} <= {*new.labels} for old, new in pairs):
        after = [new if new.labels == old.labels else new.only(old.labels) for old, new in pairs]
    old, new = ([_decisive(s.settings.as_data()) for s in grid] for grid in (before, after))
    changes = []
    for key in dict.fromkeys(key for data in old + new for key in data):
        was, now = ([data.get(key) for data in grid] for grid in (old, new))
        if len(was) != len(now):
            changed = key != "replicates" and _levels(was) != _levels(now)
        elif key == "replicates":
            changed = any(a > b for a, b in zip(was, now, strict=True))  # type: ignore[operator]
        else:
            changed = was != now
        if changed:
            reordered = " (in other scenarios)" if _levels(was) == _levels(now) else ""
            changes.append(f"{key} was {_levels(was)} and is now {_levels(now)}{reordered}")
    if len(old) != len(new):
        changes.append(f"vary and scenarios gave {len(old)} scenarios and now give {len(new)}")
    return changes


def _levels(values: list[Any]) -> str:
    return " / ".join(dict.fromkeys(shown(value) for value in values))


def _decisive(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings that affect results, by dotted key."""
    flat: dict[str, Any] = {}
    for key, value in settings.items():
        if key in (*NESTED, "arguments"):
            flat |= {f"{key}.{name}": item for name, item in value.items()}
        elif key == "models":
            flat[key] = [model["label"] for model in value]
            always = ("name", "likelihood", "random", "interaction")
            for name in keys_of(("models",)):
                if name != "label" and (name in always or any(name in model for model in value)):
                    flat[f"models.{name}"] = [model.get(name) for model in value]
        elif key not in ("aim", "names", "calibrated"):
            flat[key] = value
    if not flat.get("record_fits"):
        flat.pop("record_fits", None)
    if BOOTSTRAP not in flat["intervals"]:
        del flat["bootstrap_samples"]
    if RAMP not in flat.get("effect.pattern", ()):
        flat.pop("effect.ramp", None)
    return flat
