"""Loading a scenario file: every scenario is checked before any is returned."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from os import PathLike
from pathlib import Path
from typing import Any

from swsim import limits, parsers
from swsim.design.wedge import WEDGES
from swsim.errors import InputError, ModelWarning, listing
from swsim.files.text import decode, read_bytes
from swsim.messages import warn
from swsim.parsers import normal_key
from swsim.scenario import grid
from swsim.scenario.cautions import caution
from swsim.scenario.document import Document, parse
from swsim.scenario.grid import Override
from swsim.scenario.mistakes import Mistake, report
from swsim.scenario.resolve import resolve
from swsim.scenario.resolve.modifiers import as_before_scales
from swsim.scenario.resolve.wedge import timing_keys
from swsim.scenario.scenario import LEADING_COLUMNS, Scenario, lookup
from swsim.scenario.schedule_file import is_path, read_sequences
from swsim.scenario.settings import NESTED, DesignSettings
from swsim.scenario.validation import GRID_KEYS, validate
from swsim.simulation.effects import RAMP

Source = str | PathLike[str] | Mapping[str, Any]
_READ_ONLY_BY = {
    "baseline_periods": ("parallel", *WEDGES),
    "before": ("staircase",),
    "after": ("staircase",),
    "lag": ("factorial", "supplementation"),
    "trim": ("factorial", "supplementation"),
}
Check = Callable[[Scenario], Iterable[Mistake]]  # what one command needs beyond validity


def load(
    source: Source,
    overrides: Mapping[str, Any] | None = None,
    check: Check | None = None,
    skip_defaults: bool = False,
    is_study: bool = False,
) -> list[Scenario]:
    """Return the scenarios of a YAML file or of an equivalent mapping. Raises InputError.

    With `skip_defaults`, a model that the file did not ask for is left out if it cannot be fitted.
    Only a simulation study applies a selection, so any other use of one is warned of.
    """
    scenarios = _load(source, overrides, check, skip_defaults)
    caution(scenarios, lambda scenario: scenario.remarks)
    selections = dict.fromkeys(label for scenario in scenarios for label in scenario.selections)
    if selections and not is_study:
        warn(
            f"A selection is left out here: {listing(selections)}. Only `swsim run` chooses a "
            "model from the data.",
            ModelWarning,
        )
    effects = [scenario.settings.effect for scenario in scenarios]
    if any(e.ramp for e in effects) and not any(RAMP in (e.pattern or ()) for e in effects):
        warn("effect.ramp is ignored, since only pattern B1 follows it.", ModelWarning)
    _check_design_keys([scenario.settings.design for scenario in scenarios])
    return scenarios


def mistakes_in(settings: Mapping[str, Any], check: Check) -> list[Mistake]:
    """Return each mistake in one scenario's settings, for a form to show beside its field.

    No grid of sequences is read, so the settings cannot name one.
    """

    def refuse_to_read(path: str) -> list[str]:
        raise InputError("names a file; write the sequences out")

    scenario, mistakes = _build(_plain(settings), refuse_to_read)
    return mistakes if mistakes or scenario is None else list(check(scenario))


def _check_design_keys(designs: Sequence[DesignSettings]) -> None:
    """Warn of each key that no design of a grid reads, and refuse one that a wedge contradicts."""
    kinds = {design.type for design in designs}
    for design in designs:
        is_plain_wedge = design.type in WEDGES and not timing_keys(design)
        if is_plain_wedge and design.baseline_periods not in (None, 1):
            fact = (
                f"design.baseline_periods is {design.baseline_periods}, but a stepped wedge has 1"
            )
            if "parallel" not in kinds:
                raise InputError(
                    f"{fact}; for another number, give design.steps in place of design.periods"
                )
            warn(f"{fact}. Only the parallel design reads it.", ModelWarning)
            break
    for key, readers in _READ_ONLY_BY.items():
        default = DesignSettings.model_fields[key].default
        if any(getattr(design, key) != default for design in designs) and not kinds & {*readers}:
            types = " or ".join(readers[:2])
            warn(
                f"design.{key} is ignored, since it is for a design such as {types}.", ModelWarning
            )


def _load(
    source: Source,
    overrides: Mapping[str, Any] | None = None,
    check: Check | None = None,
    skip_defaults: bool = False,
) -> list[Scenario]:
    name, folder, document = read_document(source)
    # The analysis plan is for `analyze` alone, which reads it, and changes no scenario.
    document.data.pop("analysis", None)
    document.mistakes = [each for each in document.mistakes if each.key[:1] != ("analysis",)]
    base, variants, grid_mistakes = _grid_of(document, overrides or {})

    # Each mistake, with the numbers of the scenarios that have it
    found: dict[Mistake, list[int]] = defaultdict(list)
    found |= {mistake: [] for mistake in document.mistakes}
    found |= {_locate(mistake, document, ()): [] for mistake in grid_mistakes}
    read_grid = cache(
        lambda path: read_sequences(folder / Path(path.replace("\\", "/")).expanduser())
    )
    scenarios = []
    cells = 0
    for number, variant in enumerate(variants, start=1):
        scenario, mistakes = _build(grid.apply(base, variant), read_grid)
        if scenario:
            if check:
                unfit = list(check(scenario))
                if unfit and skip_defaults and (fewer := _without_unfit_defaults(scenario, check)):
                    scenario, unfit = fewer, []
                mistakes += unfit
            scenarios.append(scenario)
            cells += scenario.layout.sizes.size
        for mistake in mistakes:
            found[_locate(mistake, document, variant)].append(number)
        if cells > limits.GRID_CELLS:
            limit = (
                f"the grid is beyond the limit of {limits.GRID_CELLS:,} cluster-periods; "
                "split the file"
            )
            found[Mistake(("vary",), limit)] = []
            break
    if found:
        raise report(name, found, len(variants))
    varied = _varied_keys(scenarios, variants)
    return [replace(s, number=number, varied=varied) for number, s in enumerate(scenarios, start=1)]


def _without_unfit_defaults(scenario: Scenario, check: Check) -> Scenario | None:
    """Return the scenario with only the default models that can be fitted, if it then passes."""
    if not scenario.has_default_models:
        return None
    kept, remarks = [], []
    for label in scenario.labels:
        faults = [each.message for each in check(scenario.only([label])) if each.inestimable]
        if faults:
            remarks.append(f"The default Model {label} is skipped. {faults[0]}")
        else:
            kept.append(label)
    if not kept or any(check(scenario.only(kept))):
        return None
    return replace(scenario.only(kept), remarks=(*scenario.remarks, *remarks))


def _grid_of(
    document: Document, overrides: Mapping[str, Any]
) -> tuple[dict[str, Any], Sequence[Sequence[Override]], list[Mistake]]:
    """Return the settings that all scenarios share, each one's changes, and the grid's mistakes."""
    settings = [
        Override(tuple(normal_key(key).split(".")), _plain(value))
        for key, value in overrides.items()
    ]
    fixed = [setting for setting in settings if setting.key[0] not in GRID_KEYS]
    data = grid.apply(document.data, [_on_grid(s) for s in settings if s not in fixed])
    base = {key: value for key, value in data.items() if key not in GRID_KEYS}
    mistakes: list[Mistake] = []
    variants = grid.expand(data, fixed, mistakes)
    return base, variants, mistakes


def restore(stored: Sequence[Mapping[str, Any]], varied: Sequence[str]) -> list[Scenario]:
    """Return the scenarios whose settings a run recorded."""
    return [
        replace(_load(as_before_scales(settings))[0], number=number, varied=tuple(varied))
        for number, settings in enumerate(stored, start=1)
    ]


def pick(scenarios: Sequence[Scenario], number: int) -> Scenario:
    number = parsers.option("scenario", number, parsers.integer)
    if not 1 <= number <= len(scenarios):
        raise InputError(f"there is no scenario {number}; choose from 1 to {len(scenarios)}")
    return scenarios[number - 1]


def read_document(source: Source) -> tuple[str, Path, Document]:
    if isinstance(source, Mapping):
        return "settings", Path(), Document(_plain(source))
    path = Path(source)
    document = parse(decode(read_bytes(path, limits.FILE_BYTES), path), str(path))
    if not isinstance(document.data, dict):
        raise InputError(
            f"{path}: not a scenario file; it needs the keys design, variance and effect "
            "(`swsim init` lists examples)"
        )
    return str(path), path.parent, document


def _plain(value: Any) -> Any:
    """Return Python objects as the lists and mappings that YAML would give."""
    if isinstance(value, Mapping):
        return {normal_key(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    if isinstance(value, PathLike):
        return str(value)
    return value.tolist() if hasattr(value, "tolist") else value


def _on_grid(setting: Override) -> Override:
    """Return the override with the rest of its key as one word.

    `--set vary.design.n=[10, 20]` addresses the one key design.n of vary.
    """
    head, *rest = setting.key
    return replace(setting, key=(head, ".".join(rest))) if rest else setting


def _build(
    data: dict[str, Any], read_grid: Callable[[str], list[str]]
) -> tuple[Scenario | None, list[Mistake]]:
    key = ("design", "sequences")
    unread = []
    if is_path(path := lookup(data, "design.sequences")):
        try:
            data = grid.apply(data, [Override(key, read_grid(path))])
        except InputError as error:
            data = grid.apply(data, [Override(key, None)])
            unread = [Mistake(key, str(error))]
    settings, mistakes, dropped = validate(data)
    scenario, conflicts = resolve(settings, dropped | ({"design.sequences"} if unread else set()))
    return scenario, unread + mistakes + conflicts


def _locate(mistake: Mistake, document: Document, variant: Sequence[Override]) -> Mistake:
    """Point at the line that gave the faulty value, which may be in `vary` or `scenarios`."""
    for override in reversed(variant):
        unknown_parent = override.key[: len(mistake.key)] == mistake.key and mistake.unknown_key
        if override.covers(mistake.key) or unknown_parent:
            if override.origin is None:
                return replace(mistake, from_command_line=True)
            inner = mistake.key[len(override.key) :]
            return replace(mistake, line=document.line_of((*override.origin, *inner)))
    return replace(mistake, line=document.line_of(mistake.key))


def _varied_keys(
    scenarios: Sequence[Scenario], variants: Sequence[Sequence[Override]]
) -> tuple[str, ...]:
    """Return the overridden keys that take more than one value and have no leading column."""
    keys = dict.fromkeys(".".join(override.key) for variant in variants for override in variant)
    data = [scenario.settings.as_data() for scenario in scenarios]
    sections = [key for key in keys if key in (*NESTED, "arguments")]
    expanded = dict.fromkeys(
        inner
        for key in keys
        for inner in (
            [f"{key}.{n}" for d in data for n in d.get(key, ())] if key in sections else [key]
        )
    )
    return tuple(
        key
        for key in expanded
        if key not in LEADING_COLUMNS.values() and len({repr(lookup(d, key)) for d in data}) > 1
    )
