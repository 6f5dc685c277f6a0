"""Calling a user's function, and reading what a method returns."""

import sys
import threading
import warnings
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from swsim.arrays import Floats
from swsim.design.estimands import Estimand, Target
from swsim.errors import InputError, SwsimError
from swsim.models.inference.intervals import t_interval
from swsim.scenario.r_functions import RCrashError
from swsim.scenario.scenario import Scenario
from swsim.scenario.user_code import Call, described, printing_to_standard_error
from swsim.study.user_code.call_log import in_local_worker, logged
from swsim.study.user_code.generators import note_imports, own_generators, seeded

if TYPE_CHECKING:
    import pandas as pd

OWN = "own"
_NUMBERS = ("estimate", "se", "df", "ci_lower", "ci_upper", "p_value")
OF_A_ROW = "\t"  # between the name of a further number and the row that it came in
_CONTRACT = (
    "return a DataFrame, or a list of dicts, with intervention (1, 2, ...), estimate, and se or "
    "ci_lower and ci_upper"
)
# A Dask worker's threads share the generators, and standard output.
_ONE_CALL_AT_A_TIME = threading.RLock()
_called: deque[Callable[..., Any]] = deque(maxlen=64)  # in this process


class FunctionError(InputError):
    """A user's function raised an exception."""


def called(call: Call, scenario: Scenario, replicate: int, frame: "pd.DataFrame") -> Any:
    """Return the function's answer. It may change `frame`.

    Its random numbers follow from the trial and its name, whichever generator it uses.
    """
    assert scenario.code is not None
    with _ONE_CALL_AT_A_TIME:
        try:
            function = scenario.code[call.name]
        except InputError as error:  # this worker cannot load it, which is no fault of the trial's
            raise SwsimError(str(error)) from None
        generators = own_generators(function)
        modules = len(sys.modules)
        # Its first call may import a module with a generator, and must then be made again.
        spare = frame.copy() if _first_call(function) else None
        try:
            answer = _seeded_call(call, scenario, replicate, frame, generators)
        finally:
            note_imports(modules)
        if spare is not None and (found := own_generators(function)).keys() != generators.keys():
            return _seeded_call(call, scenario, replicate, spare, found)
        return answer


def _first_call(function: Callable[..., Any]) -> bool:
    if any(function is known for known in _called):
        return False
    _called.append(function)
    return True


def _seeded_call(
    call: Call,
    scenario: Scenario,
    replicate: int,
    frame: "pd.DataFrame",
    generators: Mapping[str, Any],
) -> Any:
    code = scenario.code
    assert code is not None
    function = code[call.name]
    rng = scenario.stream.for_function(replicate, call.name)
    keywords = call.keywords(function)
    if "rng" in keywords:
        keywords["rng"] = rng
    what = f"{call.name}, on replicate {replicate} of scenario {scenario.number}"
    usual_seconds = code.behaviour[call.name].seconds if call.name in code.behaviour else 0.0
    with (
        seeded(generators, int(rng.integers(2**32)), restore_globals=not in_local_worker()),
        logged(what, usual_seconds),
        printing_to_standard_error(),
        warnings.catch_warnings(action="ignore"),  # or each would show thousands of times
    ):
        try:
            return function(frame, **keywords)
        except RCrashError as error:
            died = (
                f"R died in {what}. `swsim simulate FILE --scenario S --replicate R` gives that "
                "trial to try the function on"
            )
            raise SwsimError(str(error) or died) from None
        except (Exception, SystemExit) as error:
            cause = described(error, code.path_of(call.name))
            raise FunctionError(f"{call.name} raised {cause}") from None


def read_answer(answer: Any, targets: Sequence[Target], alpha: float) -> Floats:
    """Return (targets, 6): estimates, SEs, limits, df and p-values, with NaN where not given.

    A row that names no estimand answers each of them.
    """
    rows = _records(answer)
    found = {_key(row): row for row in rows}
    if len(found) < len(rows):
        raise InputError("it returned two rows for one intervention and estimand; return one")
    count = targets[-1].interventions[0] + 1
    if strays := [number for number, _ in found if not 1 <= number <= count]:
        raise InputError(f"it returned intervention {strays[0]}; number them from 1 to {count}")
    numbers = np.full((len(targets), len(_NUMBERS)), np.nan)
    for values, target in zip(numbers, targets, strict=True):
        number = target.interventions[0] + 1
        row = found.get((number, target.estimand)) or found.get((number, None)) or {}
        values[:] = [_number(row, name) for name in _NUMBERS]
    estimate, se, df, *limits, p_value = numbers.T
    if (se < 0).any() or (limits[0] > limits[1]).any() or (df <= 0).any():
        raise InputError("it returned a negative se or df, or limits in the wrong order")
    usual = t_interval(estimate, se, np.where(np.isnan(df), np.inf, df), alpha)
    # Limits of a method's own may rest on another distribution, unless it gives its df too.
    is_usual = ~np.isnan(se) & (np.isnan(limits).all(axis=0) | ~np.isnan(df))
    df = np.where(is_usual, usual.df, df)
    p_value = np.where(np.isnan(p_value) & is_usual, usual.p_value, p_value)
    lower, upper = np.where(np.isnan(limits), usual[2:4], limits)
    return np.column_stack([estimate, se, lower, upper, df, p_value])


def further_numbers(answer: Any) -> dict[str, float]:
    """Return the numbers that a method gave besides its estimates and intervals, by name."""
    found = {}
    for row in _records(answer):
        number, estimand = _key(row)
        subject = f"x{number}, {estimand.name}" if estimand else f"x{number}"
        for name, value in row.items():
            is_further = name not in (*_NUMBERS, "intervention", "estimand")
            if is_further and isinstance(value, Real | np.bool_) and not np.isnan(float(value)):
                found[f"{name}{OF_A_ROW}{subject}"] = float(value)
    return found


def _records(answer: Any) -> list[Mapping[str, Any]]:
    if hasattr(answer, "columns"):
        named = answer.reset_index() if "intervention" in answer.index.names else answer
        answer = [dict(zip(named.columns, row, strict=True)) for row in named.to_numpy(object)]
    rows = [answer] if isinstance(answer, Mapping) else answer
    if not isinstance(rows, list | tuple) or not all(isinstance(row, Mapping) for row in rows):
        raise InputError(f"it returned {type(answer).__name__} {repr(answer)[:40]}; {_CONTRACT}")
    for row in rows:
        spread = () if "ci_lower" in row and "ci_upper" in row else ("se",)
        if lacking := [key for key in ("intervention", "estimate", *spread) if key not in row]:
            raise InputError(f"what it returned has no '{lacking[0]}'; {_CONTRACT}")
    return list(rows)


def _key(row: Mapping[str, Any]) -> tuple[int, Estimand | None]:
    number = _number(row, "intervention")
    name = row.get("estimand")
    if not number.is_integer():
        raise InputError(f"it returned intervention {number}; {_CONTRACT}")
    return int(number), Estimand.parse(name) if isinstance(name, str) else None


def _number(row: Mapping[str, Any], name: str) -> float:
    value = row.get(name)
    try:
        return np.nan if value is None or str(value) == "<NA>" else float(value)
    except (TypeError, ValueError):
        raise InputError(
            f"it returned {name} {repr(value)[:40]}, not a number; {_CONTRACT}"
        ) from None
