"""The grammar of the expressions that derive new columns. They are parsed, and never executed."""

import ast
import re
import warnings
from dataclasses import dataclass
from typing import Self

from swsim import limits
from swsim.errors import InputError, suggest

# Each function's least and greatest number of arguments
FUNCTIONS = {
    "log": (1, 1), "exp": (1, 1), "sqrt": (1, 1), "abs": (1, 1), "missing": (1, 1),
    "cluster_mean": (1, 1), "min": (2, 50), "max": (2, 50),
}  # fmt: skip
_KEYWORDS = ("and", "or", "not", "in", "if", "else")
_TOKEN = re.compile(
    r"""\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?(?![\w.]))
    |`(?P<quoted>[^`]+)` | ["“](?P<label>[^"”]*)["”] | ['‘](?P<other_label>[^'’]*)['’]
    |(?P<word>[^\W\d][\w.]*) | (?P<symbol>\*\*|[<>=!]=|[-+*/^<>≤≥≠(),\[\]]))""",
    re.VERBOSE,
)
_SYMBOLS = {"^": "**", "≤": "<=", "≥": ">=", "≠": "!="}
_HINTS = {
    "=": "write == to compare",
    "&": "write and",
    "|": "write or",
    "!": "write not",
    "%": "write in, as in ward in [1, 2]",
}


@dataclass(frozen=True, eq=False)
class Expression:
    """A checked syntax tree, in which each column is a name such as c0, for `columns[0]`."""

    tree: ast.expr
    columns: tuple[str, ...]

    @classmethod
    def parse(cls, text: str) -> Self:
        """Return the expression. Raises InputError, with the cause and the remedy."""
        if len(text) > limits.EXPRESSION_LENGTH:
            raise InputError(
                f"has {len(text):,} characters, beyond the limit of {limits.EXPRESSION_LENGTH:,}; "
                "derive its parts as columns of their own"
            )
        source, columns = _in_python_syntax(text.strip())
        try:
            with warnings.catch_warnings(action="ignore"):
                tree = ast.parse(source, mode="eval").body
        except (SyntaxError, RecursionError, MemoryError):
            raise InputError(
                "is not a whole expression; check its brackets, and put a name that has spaces in "
                "backticks and a label in quotes"
            ) from None
        _check(tree, 1)
        return cls(tree, tuple(columns))

    def column_of(self, node: ast.Name) -> str:
        return self.columns[int(node.id[1:])]


def _in_python_syntax(text: str) -> tuple[str, list[str]]:
    """Return the text with nothing of the user's left in it but literals, and its columns."""
    columns: list[str] = []
    words = []
    position = depth = 0
    while position < len(text):
        token = _TOKEN.match(text, position)
        if token is None:
            stray = text[position:].strip()
            remedy = _HINTS.get(stray[0], "check the quotes, or put a column's name in backticks")
            raise InputError(f"cannot be read from '{stray[:20]}'; {remedy}")
        position = token.end()
        kind = str(token.lastgroup)
        word = token[kind]
        depth += (word in "([") - (word in ")]") if kind == "symbol" else 0
        if depth > limits.EXPRESSION_DEPTH:
            raise _too_deep()
        if kind == "number":
            words.append(repr(min(float(word), 1e300)))
        elif kind in ("label", "other_label"):
            words.append(repr(word))
        elif kind == "symbol":
            words.append(_SYMBOLS.get(word, word))
        elif kind == "word" and word.casefold() in _KEYWORDS:
            words.append(word.casefold())
        elif kind == "word" and text[position:].lstrip().startswith("("):
            if word not in FUNCTIONS:
                raise InputError(f"has no function '{word}'; {suggest(word, FUNCTIONS)}")
            words.append(word)
        else:
            if word not in columns:
                columns.append(word)
            words.append(f"c{columns.index(word)}")
    return " ".join(words), columns


def _check(node: ast.expr, depth: int) -> None:
    if depth > limits.EXPRESSION_DEPTH:
        raise _too_deep()
    match node:
        case ast.Name() | ast.Constant():
            parts = []
        case ast.UnaryOp(operand=operand):
            parts = [operand]
        case ast.BinOp(left=left, right=right):
            # A long sum is a chain to the left, which is no nesting to whoever wrote it.
            _check(left, depth if isinstance(left, ast.BinOp) else depth + 1)
            parts = [right]
        case ast.BoolOp(values=values):
            parts = values
        case ast.IfExp(test=test, body=body, orelse=orelse):
            parts = [test, body, orelse]
        case ast.Compare(left=left, ops=[ast.In() | ast.NotIn()], comparators=[among]):
            parts = [left, *listed_items(among)]
        case ast.Compare(left=left, ops=ops, comparators=others) if not any(
            isinstance(op, ast.In | ast.NotIn) for op in ops
        ):
            parts = [left, *others]
        case ast.Call(func=ast.Name(id=name), args=parts, keywords=[]) if name in FUNCTIONS:
            least, most = FUNCTIONS[name]
            if not least <= len(parts) <= most:
                wanted = "one value" if most == 1 else "two values or more"
                raise InputError(f"gives {name} {len(parts)} values; it takes {wanted}")
        case _:
            raise InputError(
                "has brackets or commas where none can stand; a list goes only after in, as in "
                "ward in [1, 2]"
            )
    for part in parts:
        _check(part, depth + 1)


def listed_items(node: ast.expr) -> list[ast.expr]:
    """Return what follows `in`: a list, or a single value."""
    return node.elts if isinstance(node, ast.List | ast.Tuple) else [node]


def _too_deep() -> InputError:
    return InputError(
        f"is nested beyond the limit of {limits.EXPRESSION_DEPTH} levels; derive its parts as "
        "columns of their own"
    )
