"""manifest.json: what a run is, and whether new settings may continue it."""

import hashlib
import json
import platform
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import Any, Self

from swsim._version import __version__
from swsim.errors import InputError
from swsim.files.atomic import atomic_write
from swsim.models.intervals import BOOTSTRAP
from swsim.scenario.mistakes import shown
from swsim.scenario.scenario import Scenario
from swsim.scenario.settings import NESTED
from swsim.study.check import overall
from swsim.trial.effects import RAMP

FORMAT_VERSION = 1
_LIBRARIES = ("numpy", "scipy", "numba", "statsmodels", "pandas", "joblib")


class DamagedManifestError(InputError):
    pass


@dataclass
class Manifest:
    format_version: int
    fingerprint: str  # of the settings; every piece carries it
    scenarios: list[dict[str, Any]]
    varied: list[str]
    versions: dict[str, str]
    seconds: float = 0.0  # summed over all invocations and shards
    shards: int = 1
    merged_replicates: int = 0  # how many the two CSV files hold
    failed_resamples: int = 0
    check: dict[str, Any] = field(default_factory=lambda: overall({}))

    @classmethod
    def new(cls, scenarios: Sequence[Scenario]) -> Self:
        settings = [scenario.settings.as_data() for scenario in scenarios]
        decisive = [_decisive(data) | {"replicates": None} for data in settings]
        digest = hashlib.sha256(json.dumps(decisive, sort_keys=True).encode()).hexdigest()
        versions = {"swsim": __version__, "python": platform.python_version()}
        versions |= {name: version(name) for name in _LIBRARIES}
        return cls(FORMAT_VERSION, digest[:16], settings, list(scenarios[0].varied), versions)

    @classmethod
    def read(cls, path: Path) -> Self:
        try:
            data = json.loads(path.read_bytes())
            if data["format_version"] > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format_version {data['format_version']}, and this swsim reads "
                    f"up to {FORMAT_VERSION}; upgrade swsim"
                )
            return cls(**data)
        except (ValueError, KeyError, TypeError):
            raise DamagedManifestError(
                f"{path} is damaged, or is not swsim's; repeat the `swsim run` command that made "
                "this folder, or choose another with --out"
            ) from None

    def write(self, path: Path) -> None:
        with atomic_write(path) as file:
            file.write(json.dumps(vars(self), indent=1).encode() + b"\n")


def differences(before: Sequence[Scenario], after: Sequence[Scenario]) -> list[str]:
    """The changes that would make results differ. More replicates is not one."""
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
    """By dotted key, the settings that affect results."""
    flat: dict[str, Any] = {}
    for key, value in settings.items():
        if key in NESTED:
            flat |= {f"{key}.{name}": item for name, item in value.items()}
        elif key == "models":
            flat[key] = [model["label"] for model in value]
            for name in ("name", "likelihood", "random", "interaction"):
                flat[f"models.{name}"] = [model[name] for model in value]
            if any("time" in model for model in value):
                flat["models.time"] = [model.get("time") for model in value]
        elif key != "aim":
            flat[key] = value
    if BOOTSTRAP not in flat["intervals"]:
        del flat["bootstrap_samples"]
    if RAMP not in flat.get("effect.pattern", ()):
        flat.pop("effect.ramp", None)
    return flat
