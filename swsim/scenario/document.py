"""YAML to plain data with line numbers.

Every scalar stays text for the schema to interpret. That spares users YAML 1.1's surprises:
`1e-3` as text, `010` as eight, `no` as a boolean.
"""

import itertools
import re
from dataclasses import dataclass, field
from typing import Any

import yaml

from swsim import limits
from swsim.errors import InputError
from swsim.parsers import DECIMAL_COMMA, normal_key
from swsim.scenario.mistakes import KeyPath, Mistake

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_STANDARD = "tag:yaml.org,2002:"
_PLAIN_TAGS = {
    _STANDARD + name
    for name in ("str", "int", "float", "bool", "null", "timestamp", "value", "seq", "map")
}


@dataclass
class Document:
    data: Any = None
    lines: dict[KeyPath, int] = field(default_factory=dict)
    mistakes: list[Mistake] = field(default_factory=list)
    spellings: dict[KeyPath, str] = field(default_factory=dict)  # of each key, as it was typed

    def line_of(self, key: KeyPath) -> int | None:
        """Return the key's line, or else that of the nearest thing that holds it."""
        prefixes = (key[:length] for length in range(len(key), 0, -1))
        return next((self.lines[prefix] for prefix in prefixes if prefix in self.lines), None)


def parse(text: str, source: str) -> Document:
    """Return the document that the text holds.

    Raises InputError if the text is not YAML. Lesser faults are listed in the document.
    """
    text = text.replace("\u00a0", " ")  # text copied from a web page is indented with these
    try:
        _check_nesting(text, source)
        root = yaml.compose(text, Loader=_LOADER)
    except (yaml.YAMLError, UnicodeError) as error:
        raise InputError(_explain(error, text, source)) from None
    builder = _Builder(source)
    if root is not None:
        builder.document.data = builder.value(root, ())
    return builder.document


def _too_deep(source: str) -> InputError:
    return InputError(
        f"{source}: nested beyond the limit of {limits.NESTING} levels; "
        "check its brackets, and that no alias refers to itself"
    )


def _check_nesting(text: str, source: str) -> None:
    """Raise InputError if it nests too deeply for the parser, which recurses."""
    depth = 0
    for event in yaml.parse(text, Loader=_LOADER):
        if isinstance(event, yaml.CollectionStartEvent):
            depth += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            depth -= 1
        if depth > limits.NESTING:
            raise _too_deep(source)


def _explain(error: Exception, text: str, source: str) -> str:
    if not isinstance(error, yaml.MarkedYAMLError) or error.problem_mark is None:
        return f"{source}: not valid YAML ({str(error).splitlines()[0]}); remove that character"
    if "nesting depth" in str(error.problem):
        return str(_too_deep(source))
    number = error.problem_mark.line + 1
    line = "".join(text.split("\n")[number - 1 : number])
    if re.match(r" *\t", line):
        return f"{source}:{number}: this line is indented with a tab; YAML needs spaces"
    context = f" {error.context}" if error.context else ""
    if error.context_mark is not None:
        context += f" from line {error.context_mark.line + 1}"
    return (
        f"{source}:{number}: not valid YAML ({error.problem}{context}); check the indentation "
        "and brackets, and put quotes around text that holds a colon"
    )


class _Builder:
    def __init__(self, source: str) -> None:
        self.document = Document()
        self._source = source
        self._values = 0

    def value(self, node: yaml.Node, key: KeyPath, depth: int = 0) -> Any:
        self._values += 1
        if self._values > limits.VALUES:
            raise InputError(
                f"{self._source}: more than the limit of {limits.VALUES:,} values once aliases "
                "are expanded; remove nested aliases"
            )
        if depth > limits.NESTING:
            raise _too_deep(self._source)
        self.document.lines.setdefault(key, _line(node))
        if node.tag not in _PLAIN_TAGS:
            self._note(key, node, f"the tag {node.tag} is not allowed; write a plain value")
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, key, depth)
        if isinstance(node, yaml.SequenceNode):
            for whole, fraction in itertools.pairwise(node.value):
                if _is_split_number(whole, fraction) and _looks_decimal(node, whole):
                    message = f"{DECIMAL_COMMA}, or put a space after the comma for two values"
                    self._note(key, whole, message, f"{whole.value},{fraction.value}")
            return [self.value(item, (*key, i), depth + 1) for i, item in enumerate(node.value)]
        return None if node.tag == _STANDARD + "null" else node.value

    def _mapping(self, node: yaml.MappingNode, key: KeyPath, depth: int) -> dict[str, Any]:
        own: dict[str, Any] = {}
        inherited: dict[str, Any] = {}
        previous = None
        name = ""
        for name_node, value_node in node.value:
            if name_node.tag == _STANDARD + "merge":
                merged = self.value(value_node, key, depth + 1)
                for parent in merged if isinstance(merged, list) else [merged]:
                    if isinstance(parent, dict):
                        inherited = parent | inherited
                    else:
                        self._note(key, name_node, "<< merges mappings only; give it an alias")
            elif not isinstance(name_node, yaml.ScalarNode):
                self._note(key, name_node, "a key must be a word; check the brackets")
            elif previous is not None and _is_split_number(previous, name_node):
                own[name] = f"{previous.value},{name_node.value}"  # for the schema to refuse
            else:
                name = normal_key(name_node.value)
                previous = value_node
                if name in own:
                    first = self.document.lines[(*key, name)]
                    message = f"duplicate key, first given on line {first}; keep one"
                    self._note((*key, name), name_node, message)
                self.document.lines[(*key, name)] = _line(name_node)
                self.document.spellings[(*key, name)] = name_node.value
                own[name] = self.value(value_node, (*key, name), depth + 1)
        return inherited | own

    def _note(self, key: KeyPath, node: yaml.Node, message: str, value: str | None = None) -> None:
        self.document.mistakes.append(Mistake(key, message, value, _line(node)))


def _line(node: yaml.Node) -> int:
    return int(node.start_mark.line) + 1


def _touch(first: yaml.Node, second: yaml.Node) -> bool:
    """Whether only a comma stands between two nodes."""
    return bool(second.start_mark.index == first.end_mark.index + 1)


def _is_split_number(whole: yaml.Node, fraction: yaml.Node) -> bool:
    return (
        isinstance(whole, yaml.ScalarNode)
        and isinstance(fraction, yaml.ScalarNode)
        and _touch(whole, fraction)
        and bool(re.fullmatch(r"[-+]?\d+,\d+(e[-+]?\d+)?", f"{whole.value},{fraction.value}"))
    )


def _looks_decimal(sequence: yaml.SequenceNode, whole: yaml.Node) -> bool:
    """Whether a comma in a list may be a decimal mark.

    [0,15] and [1,5, 2,5] may hold decimals. [30,100] and [0,0,1] are only tightly typed.
    """
    if len(sequence.value) == 2:
        return int(whole.value) == 0
    return not all(_touch(*pair) for pair in itertools.pairwise(sequence.value))
