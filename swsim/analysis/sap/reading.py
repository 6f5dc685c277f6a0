"""Reading an analysis plan. It is checked whole, against the data too, before anything is
fitted."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from swsim import parsers
from swsim.analysis.options import Options
from swsim.analysis.plan import planned_intervals
from swsim.analysis.request import Request, request_of
from swsim.analysis.sap.inheritance import merged, sized_for
from swsim.analysis.sap.levels import DECLARED, OUTCOME_KEYS, SHARED_KEYS, Level, PlanFile
from swsim.analysis.sap.multiplicity import ADJUSTMENTS
from swsim.analysis.sap.plan import MAIN, Entry, Kind, Sap
from swsim.arguments import gathered
from swsim.data.conditions import Condition
from swsim.data.dataset import read_rows, with_a_period
from swsim.data.derived import DerivationError, DerivedColumns, definition_of
from swsim.data.options import Reading, Roles
from swsim.data.outcomes import check_family
from swsim.data.reading.values import split_code
from swsim.data.source import Data, DataSource
from swsim.data.table import read_table
from swsim.errors import InputError, PlanDeparture, UnknownLabelError, listing
from swsim.files.text import fold
from swsim.messages import held_warnings, in_a_plan, option, warn, without_notes
from swsim.options import declared_in, listed
from swsim.parsers import normal_key
from swsim.scenario.loading import load, read_document
from swsim.scenario.mistakes import KeyPath, report
from swsim.scenario.scenario import Scenario
from swsim.scenario.settings import NameSettings

_ROOT: KeyPath = ("analysis",)
# The options that say where things are in the data, and so are no departure from a plan
_OF_THE_DATA = {each.name for each in declared_in(Reading)} | {
    "cluster", "period", "treatments", "start", "exposure", "treated", "stops", "frequency",
    "allocation", "allocation_start", "engine",
}  # fmt: skip


def has_analysis_plan(path: str | PathLike[str] | None) -> bool:
    return path is not None and "analysis" in read_document(path)[2].data


@dataclass
class _Draft:
    """One analysis, before its options have been checked together."""

    outcome: str
    name: str
    kind: Kind
    is_primary: bool
    levels: list[Level]  # outermost first
    options: dict[str, Any]

    def key_of(self, name: str) -> KeyPath:
        """Return where an option is stated, or else where the analysis is."""
        stated = (level.keys[name] for level in reversed(self.levels) if name in level.keys)
        return next(stated, self.levels[-1].key)

    def key_named_in(self, message: str) -> KeyPath:
        """Return where the first option is stated that a message names."""
        names = (name for name in re.findall(r"`(\w+)", message) if name in self.options)
        return self.key_of(next(names, ""))


def read_sap(
    path: str | PathLike[str], data: Data, given: Mapping[str, Any]
) -> tuple[Sap, DataSource]:
    """Return the plan, and its columns of the data. `given` has the options beside the plan.

    Raises InputError with all of the plan's mistakes.
    """
    name, folder, document = read_document(path)
    file = PlanFile(document, folder)
    is_sized = bool(document.data.keys() - {"analysis", "names", "aim"})
    scenarios = load(path) if is_sized else []
    _refuse_an_outcome(given)
    with in_a_plan():
        shared = file.level(_ROOT, document.data["analysis"], SHARED_KEYS)
    _add_given_options(shared, given)
    with in_a_plan():
        drafts = list(_drafts(file, shared, scenarios))
        characteristics = _characteristics(file, shared, drafts)
        labels = _labels(file, shared)
        multiplicity = _multiplicity(file, shared)
        names = scenarios[0].settings.names if scenarios else _names(file)
        source = DataSource(
            data, Reading(shared.options.get("sheet"), shared.options.get("encoding"))
        )
        with held_warnings(), without_notes():  # each analysis gives its own, when it is run
            unknown = _check_columns(file, source, drafts, characteristics, labels)
            titles = {fold(k): title for k, title in (source.table(()).titles or {}).items()}
        entries = [_entry(file, draft, source, unknown) for draft in drafts]
    if file.mistakes:
        raise report(name, {mistake: [] for mistake in file.mistakes}, 1)
    named: tuple[str, ...] = ()
    if names and len(names.interventions or ()) > 1:
        primary = next(entry for entry in entries if entry and entry.is_primary)
        named = _interventions_of(primary.request, source)
    source.close()
    # An outcome takes its column's label, unless that would give two outcomes the same one.
    columns = {
        fold(k.outcome): fold(k.request.roles.outcome) for k in entries if k and k.kind == Kind.MAIN
    }
    for outcome, column in columns.items():
        if column in labels and list(columns.values()).count(column) == 1:
            labels.setdefault(outcome, labels[column])
    sound = []
    for entry in filter(None, entries):
        request = replace(
            entry.request,
            names=names,
            labels=titles | labels,
            is_prespecified=True,
            named_interventions=named,
        )
        sound.append(replace(entry, request=request))
    where = tuple(shared.options.get("where") or ())
    designs = tuple(scenario.design for scenario in scenarios)
    return Sap(sound, where, characteristics, multiplicity, designs, Path(path)), source


def _interventions_of(request: Request, source: DataSource) -> tuple[str, ...]:
    """Return the data's names for an analysis's interventions, or none if it is going to fail."""
    with suppress(InputError), held_warnings(), without_notes():
        roles = with_a_period(request.roles, request.reading)
        return tuple(read_rows(source, roles, request.reading, request.needs).rollout.interventions)
    return ()


def single_analysis(request: Request, data: Data) -> tuple[Sap, DataSource]:
    """Return one command as a plan of one analysis, and its data."""
    roles = request.roles
    entry = Entry(roles.outcome, MAIN, Kind.MAIN, True, request)
    characteristics = dict.fromkeys(filter(None, [*roles.covariates, roles.subgroup]), "mean")
    return Sap([entry], tuple(roles.where), characteristics), DataSource(data, request.reading)


def _refuse_an_outcome(given: Mapping[str, Any]) -> None:
    if "outcome" in given:
        raise InputError(f"{option('outcome')}: the plan names its own outcomes; leave this out")


def _add_given_options(shared: Level, given: Mapping[str, Any]) -> None:
    """Let the command's options stand for shared ones, and record those that are departures."""
    for name, value in given.items():
        if name in ("derived", "splines") and isinstance(value, Mapping):
            value = [f"{key}={text}" for key, text in value.items()]
        if isinstance(DECLARED[name].default, tuple) or name in ("cluster", "random", "intervals"):
            value = listed(value)
        if name not in _OF_THE_DATA or shared.options.get(name) not in (None, value):
            shown = listing(value) if isinstance(value, list) else value
            warn(
                f"This analysis departs from the plan: it has {option(name, shown)}.", PlanDeparture
            )
        is_added = name in ("where", "derived")
        shared.options[name] = [*(shared.options.get(name) or ()), *value] if is_added else value


def _drafts(file: PlanFile, shared: Level, scenarios: Sequence[Scenario]) -> Iterator[_Draft]:
    key = (*_ROOT, "outcomes")
    given = shared.others.get("outcomes")
    if isinstance(given, list | str) and all(isinstance(name, str) for name in listed(given)):
        file.document.spellings |= {(*key, normal_key(name)): name for name in listed(given)}
        given = dict.fromkeys(map(normal_key, listed(given)))
    outcomes = file.mapping(key, given, "{died: {family: binomial}}")
    if not outcomes:
        file.refuse(key, "is required; name each outcome, as in {died: {family: binomial}}")
    levels = [file.level((*key, word), stated, OUTCOME_KEYS) for word, stated in outcomes.items()]
    marked = [level for level in levels if _is_marked_primary(file, level)]
    for level in levels:
        name = file.spelling(level.key)
        is_primary = level in (marked or levels[:1])
        outer: dict[str, Any] = {"outcome": name}
        if is_primary and scenarios and scenarios[0].models:
            outer |= sized_for(scenarios[0], planned_intervals(scenarios[0]))
        if scenarios and scenarios[0].design.schedule.has_stops and "start" not in shared.options:
            outer["stops"] = True
        options = merged(outer | shared.options, level.options)
        main = _Draft(name, MAIN, Kind.MAIN, is_primary, [shared, level], options)
        yield main
        yield from _sensitivity_analyses(file, main)
        yield from _subgroup_analyses(file, main)


def _is_marked_primary(file: PlanFile, level: Level) -> bool:
    try:
        return parsers.boolean(level.others.get("primary", False))
    except ValueError as error:
        file.refuse((*level.key, "primary"), error, level.others["primary"])
        return False


def _sensitivity_analyses(file: PlanFile, main: _Draft) -> Iterator[_Draft]:
    outcome = main.levels[-1]
    key = (*outcome.key, "sensitivity")
    example = "{Unadjusted: {covariates: []}}"
    for word, stated in file.mapping(key, outcome.others.get("sensitivity"), example).items():
        name = file.spelling((*key, word))
        if word in (MAIN, *(f"by_{normal_key(column)}" for column in _subgroups(outcome))):
            file.refuse((*key, word), "is the name of another analysis of this outcome; rename it")
        level = file.level((*key, word), stated)
        options = merged(main.options, level.options)
        yield replace(
            main, name=name, kind=Kind.SENSITIVITY, levels=[*main.levels, level], options=options
        )


def _subgroups(outcome: Level) -> list[str]:
    given = outcome.others.get("subgroups") or []
    return list(dict.fromkeys(listed(given))) if isinstance(given, str | list) else []


def _subgroup_analyses(file: PlanFile, main: _Draft) -> Iterator[_Draft]:
    outcome = main.levels[-1]
    key = (*outcome.key, "subgroups")
    if isinstance(outcome.others.get("subgroups"), dict):
        file.refuse(key, "should list columns, as in [sex, older]", outcome.others["subgroups"])
    for column in _subgroups(outcome):
        covariates = [k for k in main.options.get("covariates", ()) if fold(k) != fold(column)]
        own = {"subgroup": column, "covariates": covariates}
        levels = [*main.levels, Level(key, own, {"subgroup": key})]
        options = merged(main.options, own)
        yield replace(main, name=f"by {column}", kind=Kind.SUBGROUP, levels=levels, options=options)


def _characteristics(file: PlanFile, shared: Level, drafts: Sequence[_Draft]) -> dict[str, str]:
    """Return how Table 1 summarises each column. By default it has the primary analyses'
    columns."""
    key = (*_ROOT, "characteristics")
    given = shared.others.get("characteristics")
    if given is None:
        primary = [k.options for k in drafts if k.is_primary and k.kind != Kind.SENSITIVITY]
        names = [name for k in primary for name in (*k.get("covariates", ()), k.get("subgroup"))]
        return dict.fromkeys(filter(None, names), "mean")
    columns = {}
    items = enumerate(given) if isinstance(given, list) else [(None, given)]
    for position, item in items:
        place = key if position is None else (*key, position)
        try:
            if isinstance(item, dict):
                for word, summary in item.items():
                    how = parsers.choice(("mean", "median"))(summary or "mean")
                    columns[file.spelling((*place, word))] = how
            else:
                columns[parsers.text(item)] = "mean"
        except ValueError as error:
            file.refuse(place, error, item)
    return columns


def _labels(file: PlanFile, shared: Level) -> dict[str, str]:
    key = (*_ROOT, "labels")
    labels = {}
    for word, label in file.mapping(key, shared.others.get("labels"), "{died: Death}").items():
        try:
            labels[fold(file.spelling((*key, word)))] = parsers.text(label)
        except ValueError as error:
            file.refuse((*key, word), error, label)
    return labels


def _multiplicity(file: PlanFile, shared: Level) -> str | None:
    given = shared.others.get("multiplicity")
    try:
        choice = parsers.choice([*ADJUSTMENTS, "none"])(given or "none")
    except ValueError as error:
        file.refuse((*_ROOT, "multiplicity"), error, given)
        return None
    return None if choice == "none" else choice


def _names(file: PlanFile) -> NameSettings | None:
    try:
        return NameSettings.model_validate(file.document.data.get("names") or {})
    except ValidationError as error:
        for fault in error.errors():
            known = ", ".join(NameSettings.model_fields)
            is_unknown = fault["type"] == "extra_forbidden"
            file.refuse(
                ("names", *fault["loc"]),
                f"unknown key; use {known}" if is_unknown else fault["msg"],
            )
        return None


def _named_columns(draft: _Draft) -> Iterator[tuple[KeyPath, str]]:
    """Yield each column that an analysis names, with where it does so."""
    for name, value in draft.options.items():
        key = draft.key_of(name)
        if DECLARED[name].flag.metavar == "COLUMN":
            outcome_key = (
                draft.levels[1].key if name == "outcome" and key == draft.levels[-1].key else key
            )
            yield from ((outcome_key, column) for column in listed(value))
        elif name == "missing":
            yield from ((key, column) for column, _ in map(split_code, value) if column)
    for level in draft.levels:
        for text in level.options.get("where") or ():
            yield level.keys.get("where", level.key), Condition.parse(text).column
        for column, expression in map(definition_of, level.options.get("derived") or ()):
            key = (*level.keys.get("derived", level.key), normal_key(column))
            yield from ((key, used) for used in expression.columns)


def _check_columns(
    file: PlanFile,
    source: DataSource,
    drafts: Sequence[_Draft],
    characteristics: Mapping[str, str],
    labels: Mapping[str, str],
) -> set[str]:
    """Read every column that the plan names, in one pass. Return those that the data lack."""
    derived = {fold(definition_of(k)[0]) for draft in drafts for k in draft.options["derived"]}
    named = [pair for draft in drafts for pair in _named_columns(draft)]
    so_far = {column for _, column in named}  # by default, the characteristics are among these
    named += [((*_ROOT, "characteristics"), k) for k in characteristics if k not in so_far]
    named = [(key, column) for key, column in named if fold(column) not in derived]
    source.load(list(dict.fromkeys(column for _, column in named)))
    others = derived | {fold(draft.outcome) for draft in drafts}
    named += [((*_ROOT, "labels", normal_key(k)), k) for k in labels if k not in others]
    unknown = set()
    for key, column in named:
        try:
            source.table(()).position_of(column)
        except InputError as error:
            file.refuse(key, error)
            unknown.add(fold(column))
    return unknown


def _entry(file: PlanFile, draft: _Draft, source: DataSource, unknown: set[str]) -> Entry | None:
    """Return the analysis, or None once its mistake has been recorded."""
    if not all(level.is_sound for level in draft.levels):
        return None
    options = draft.options
    if "cluster" not in options:
        file.refuse((*_ROOT, "cluster"), "is required; name the column of the clusters")
        return None
    try:
        with without_notes():
            roles = gathered(Roles, options)
            request = request_of(
                gathered(Options, options), roles, gathered(Reading, options), options
            )
        check_family(roles, request.reading, request.family)
        roles = with_a_period(roles, request.reading)
    except InputError as error:
        if (
            not any(mistake.message == str(error) for mistake in file.mistakes)
            or draft.kind == Kind.MAIN
        ):
            file.refuse(draft.key_named_in(str(error)), error)
        return None
    if not unknown & {fold(column) for _, column in _named_columns(draft)}:
        try:
            with held_warnings(), without_notes():
                derived = [definition_of(text)[0] for text in roles.derived]
                DerivedColumns(source, roles, request.reading).columns(derived)
                read_table(source, roles, request.reading, request.family, False, False)
        except DerivationError as error:
            file.refuse((*draft.key_of("derived"), normal_key(error.name)), error.args[1])
        except UnknownLabelError as error:
            file.refuse(draft.key_named_in(str(error)), error)
        except InputError:  # it is a fault of the data, and fails this analysis alone
            pass
    return Entry(draft.outcome, draft.name, draft.kind, draft.is_primary, request)
