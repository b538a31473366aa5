"""From an expression's text to a tree that holds only columns, constants and listed functions."""

import ast
import inspect
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import lru_cache, reduce
from itertools import pairwise
from math import isfinite
from typing import Any

from linkfit._parsing import parsed_expression
from linkfit.analysis.core.expressions.functions import FUNCTIONS, OPERATORS, Function, Reveals
from linkfit.analysis.core.formula import CONTEXT, MAX_CHARACTERS
from linkfit.errors import InputError, suggestion

MAX_DEPTH = 100
SYMBOLS: dict[type, str] = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.Mult: "*",
    ast.Div: "/",
    ast.FloorDiv: "//",
    ast.Mod: "%",
    ast.Pow: "**",
    ast.And: "and",
    ast.Or: "or",
    ast.Eq: "==",
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.In: "in",
}
OPPOSITES: dict[type, str] = {ast.NotEq: "==", ast.NotIn: "in"}
# As words, these bind less tightly than ==, as they do in R and Stata.
LOGIC = {"&": " and ", "|": " or ", "~": " not ", "!": " not "}
TOKENS = re.compile(r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|`[^`]*`|&&?|\|\|?|~|!(?!=)|[#^\n]""")
ALLOWED = "it may hold only columns, numbers, text in quotes, operators and listed functions."
TEST_FOR_MISSING = "To test for a missing value, write missing(column)."


@dataclass(frozen=True)
class Column:
    name: str


@dataclass(frozen=True)
class Constant:
    value: float | str


@dataclass(frozen=True)
class Call:
    name: str
    arguments: "tuple[Node, ...]"
    options: Mapping[str, Any] = field(default_factory=dict)

    @property
    def function(self) -> Function:
        return FUNCTIONS.get(self.name) or OPERATORS[self.name]


Node = Column | Constant | Call


@dataclass(frozen=True)
class Expression:
    text: str
    root: Node

    @property
    def columns(self) -> dict[str, Reveals]:
        """Each column that it reads, and how much of that column its result gives away."""
        found: dict[str, Reveals] = {}
        for name, reveals in _columns(self.root, Reveals.ALL):
            found[name] = max(reveals, found.get(name, reveals))
        return found


def _columns(node: Node, reveals: Reveals) -> Iterator[tuple[str, Reveals]]:
    if isinstance(node, Column):
        yield node.name, reveals
    elif isinstance(node, Call):
        for at, argument in enumerate(node.arguments):
            # A year and a month give little away, in a date as they do alone.
            harmless = node.name == "date of parts" and at < 2
            limit = Reveals.LITTLE if harmless else node.function.reveals
            yield from _columns(argument, reveals.through(limit))


@lru_cache(maxsize=256)
def parse_expression(text: str) -> Expression:
    return parsed(text, lambda tree: tree)


def parsed(text: str, rewrite: Callable[[ast.expr], ast.expr]) -> Expression:
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"the expression is past the limit of {MAX_CHARACTERS:,} characters.")
    try:
        tree = parsed_expression(TOKENS.sub(_as_python, text))
        root = node_of(rewrite(tree))
        if _depth(root) > MAX_DEPTH:
            raise RecursionError
    except InputError as error:
        raise InputError(f'"{text[:200]}" is not allowed: ', error) from None
    except (RecursionError, MemoryError):
        raise InputError(f'"{text[:200]}" is nested more than {MAX_DEPTH} deep.') from None
    except (SyntaxError, ValueError, OverflowError):
        hint = "Write == to compare, quotes around text, and backticks around a name with spaces."
        raise InputError(f'cannot read "{text[:200]}". {hint}') from None
    return Expression(text, root)


def _as_python(found: re.Match[str]) -> str:
    token = found[0]
    if token in ("#", "^"):
        raise InputError("write a power with **." if token == "^" else ALLOWED)
    if token[0] == "`":
        return f"Q({token[1:-1]!r})"
    return " " if token == "\n" else LOGIC.get(token[0], token)


def _depth(node: Node) -> int:
    return 1 + max(map(_depth, node.arguments)) if isinstance(node, Call) else 0


def node_of(tree: ast.expr) -> Node:
    match tree:
        case ast.Name(id=name):
            return Column(name)
        case ast.Constant(value=None) | ast.Constant(value=""):
            raise InputError(f"a value cannot be empty. {TEST_FOR_MISSING}")
        case ast.Constant(value=str(text)):
            return Constant(text)
        case ast.Constant(value=int(number) | float(number)) if isfinite(number):
            return Constant(float(number))
        case ast.UnaryOp(op=ast.Not(), operand=operand):
            return Call("not", (node_of(operand),))
        case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
            factor, node = -1.0 if isinstance(sign, ast.USub) else 1.0, node_of(operand)
            if isinstance(node, Constant) and isinstance(node.value, float):
                return Constant(factor * node.value)
            return Call("*", (Constant(factor), node))
        case ast.BinOp(left=left, op=operator, right=right) if type(operator) in SYMBOLS:
            return Call(SYMBOLS[type(operator)], (node_of(left), node_of(right)))
        case ast.BoolOp(op=logic, values=operands):
            return _chained(SYMBOLS[type(logic)], list(map(node_of, operands)))
        case ast.Compare(left=left, ops=comparisons, comparators=others):
            pairs = zip(comparisons, pairwise([left, *others]), strict=True)
            return _chained("and", [_comparison(type(each), *pair) for each, pair in pairs])
        case ast.Call():
            return _call(tree)
    raise InputError(ALLOWED)


def _chained(name: str, nodes: list[Node]) -> Node:
    return reduce(lambda one, other: Call(name, (one, other)), nodes)


def _comparison(operator: type, left: ast.expr, right: ast.expr) -> Node:
    symbol = SYMBOLS.get(operator) or OPPOSITES.get(operator)
    if symbol is None:
        raise InputError(f"compare with == or !=. {TEST_FOR_MISSING}")
    others = _constants(right) if symbol == "in" else [node_of(right)]
    call = Call(symbol, (node_of(left), *others))
    return Call("not", (call,)) if operator in OPPOSITES else call


def _constants(tree: ast.expr) -> list[Constant]:
    nodes = list(map(node_of, tree.elts)) if isinstance(tree, ast.List | ast.Tuple) else []
    constants = [node for node in nodes if isinstance(node, Constant)]
    if not nodes or len(constants) < len(nodes):
        raise InputError("give a list of numbers or of text in quotes, such as [40, 60].")
    return constants


def _call(tree: ast.Call) -> Node:
    written, arguments = ast.unparse(tree.func), tree.args
    name = written.removeprefix("np.") if written.removeprefix("np.") in CONTEXT else written
    match name, arguments, tree.keywords:
        case "Q", [ast.Constant(value=str(column))], []:
            return Column(column)
        case "I", [argument], []:
            return node_of(argument)
        case "date", [_, _] | [_, _, _], []:
            return Call("date of parts", tuple(map(node_of, arguments)))
    if name not in FUNCTIONS:
        about_missing = re.search("(?i)na$|null|nan", name)
        hint = TEST_FOR_MISSING if about_missing else suggestion(name, sorted(FUNCTIONS))
        raise InputError(f'there is no function "{name[:50]}". {hint}')
    function = FUNCTIONS[name]
    trailing = arguments[function.most :]
    given = dict(zip(function.options, trailing, strict=False))
    given |= {str(word.arg): word.value for word in tree.keywords}
    nodes = tuple(map(node_of, arguments[: function.most]))
    wrong = InputError(f"{name}() was given the wrong arguments.")
    unnamed = len(given) < len(trailing) + len(tree.keywords)
    if len(nodes) < function.least or unnamed or not given.keys() <= function.options.keys():
        raise wrong
    options = {key: _option(value, function.options[key], wrong) for key, value in given.items()}
    if function.options:
        try:
            inspect.signature(function.apply).bind(*nodes, **options)
        except TypeError:
            raise wrong from None
    return Call(name, nodes, options)


def _option(tree: ast.expr, expected: type | list[type], wrong: InputError) -> Any:
    if isinstance(expected, list):
        values = [each.value for each in _constants(tree)]
        if all(isinstance(value, expected[0]) for value in values):
            return values
    elif isinstance(tree, ast.Constant) and isinstance(tree.value, expected):
        return tree.value
    raise wrong
