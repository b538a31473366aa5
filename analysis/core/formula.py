"""Parse a formula, allowing only columns and listed transforms.

formulaic evaluates a term as Python, and formulas arrive in study files, so each term is checked
before formulaic sees any data.
"""

import ast
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import formulaic
import numpy as np
from formulaic.parser import DefaultFormulaParser
from formulaic.utils.code import sanitize_variable_names

from linkfit._parsing import parsed_expression
from linkfit.errors import InputError, suggestion

MAX_CHARACTERS = 20_000
MAX_TERMS = 2_000
MAX_DEGREE = 50

_NUMPY = ("abs", "exp", "log", "log10", "log1p", "log2", "maximum", "minimum", "sqrt")
CONTEXT = {name: getattr(np, name) for name in _NUMPY}
_CONTRASTS = ("Treatment", "contr.sum", "contr.treatment")
_SIZED = ("bs", "cr", "poly")
TRANSFORMS = frozenset(
    {
        *_NUMPY,
        *(f"np.{name}" for name in _NUMPY),
        *_SIZED,
        *("C", "I", "Q", "center", "scale", "standardize"),
        *_CONTRASTS,
    }
)
_ARITHMETIC = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.BitAnd, ast.BitOr)


@dataclass
class Side:
    """The terms on one side of the ~, and the columns that they use."""

    terms: Any
    columns: list[str] = field(default_factory=list)
    # Columns inside C(), or compared with text: categories, even where they look like numbers.
    categorical: set[str] = field(default_factory=set)
    # Each column that is tested for being equal to some text, with that text.
    tested: list[tuple[str, str]] = field(default_factory=list)


@dataclass(frozen=True)
class Formula:
    outcome: Side | None
    predictors: Side

    @property
    def sides(self) -> list[Side]:
        return [side for side in (self.outcome, self.predictors) if side is not None]

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(name for side in self.sides for name in side.columns))

    @property
    def categorical(self) -> set[str]:
        return {name for side in self.sides for name in side.categorical}


@lru_cache(maxsize=256)
def parse_formula(text: str, *, outcome: bool) -> Formula:
    """`outcome` says whether the text must have a left-hand side or must not."""
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"The formula is longer than the limit of {MAX_CHARACTERS:,} characters.")
    try:
        if _most_terms(DefaultFormulaParser().get_ast(text)) > MAX_TERMS:
            raise InputError(f"The formula expands past the limit of {MAX_TERMS:,} terms.")
        parsed = formulaic.Formula(text)
        two_sided = hasattr(parsed, "lhs")
        if outcome and not two_sided:
            raise InputError(f'"{text}" has no outcome. Write it as "outcome ~ x1 + x2".')
        if two_sided and not outcome:
            raise InputError(f'"{text}" must list terms only, as in "x1 + x2", with no ~.')
        if two_sided:
            return Formula(_checked(parsed.lhs), _checked(parsed.rhs))
        return Formula(None, _checked(parsed))
    except InputError:
        raise
    except Exception as error:
        # formulaic's parser fails on malformed text in many ways besides its own errors.
        reason = (str(error) or "it is nested too deeply").splitlines()[0]
        raise InputError(f'Cannot read the formula "{text[:200]}": {reason}') from None


def terms_of(text: str) -> Side:
    """Terms with no outcome, such as "age + C(region)"."""
    return parse_formula(text, outcome=False).predictors


def single_term(text: str) -> Side:
    """An expression such as "log(years)", with no intercept."""
    return terms_of(f"0 + {text}")


def _most_terms(node: Any) -> float:
    """An upper bound on the expansion, which can be exponential in the formula's length."""
    total, pending = 0.0, [node]
    while pending:
        node = pending.pop()
        if not hasattr(node, "operator"):
            total += 1
        elif node.operator.symbol in ("**", "^"):
            power = str(node.args[1])
            if not (power.isascii() and power.isdigit()) or int(power) > 10:
                raise InputError("A power of terms must be a whole number, 10 at most.")
            total += min(_most_terms(node.args[0]), MAX_TERMS + 1) ** int(power)
        elif node.operator.symbol in ("*", ":"):
            first, second = map(_most_terms, node.args)
            total += first * second + (first + second) * (node.operator.symbol == "*")
        else:
            pending.extend(node.args)
    return total


def _checked(terms: Any) -> Side:
    if not isinstance(terms, formulaic.SimpleFormula):
        raise InputError('A formula cannot hold "|". Give groups or strata as their own setting.')
    side = Side(terms)
    for factor in (factor for term in terms for factor in term.factors):
        if factor.eval_method.value == "lookup":
            side.columns.append(factor.expr)
        elif factor.eval_method.value == "python":
            _TermChecker(factor.expr, side).check()
    side.columns = list(dict.fromkeys(side.columns))
    return side


def term_columns(term: Any) -> set[str]:
    return set(_checked(formulaic.SimpleFormula([term])).columns)


class _TermChecker:
    """Walks the very expression that formulaic will evaluate, and records its columns."""

    def __init__(self, term: str, side: Side) -> None:
        self.term, self.side = term, side
        self.quoted: dict[str, str] = {}

    def check(self) -> None:
        code = sanitize_variable_names(self.term, {}, self.quoted)
        self.value(parsed_expression(code))

    def refuse(self, reason: str) -> InputError:
        return InputError(f'The term "{self.term[:200]}" is not allowed: {reason}')

    def value(self, node: ast.expr) -> list[str]:
        """Check an expression that yields numbers, and return the columns that it reads."""
        match node:
            case ast.Name(id=name):
                return self.column(self.quoted.get(name, name))
            case ast.Constant(value=int() | float()):
                return []
            case ast.UnaryOp(operand=operand):
                return self.value(operand)
            case ast.BinOp(op=ast.Pow()):
                return self.power(node)
            case ast.BinOp(left=left, op=operator, right=right) if isinstance(
                operator, _ARITHMETIC
            ):
                return self.value(left) + self.value(right)
            case ast.Compare(left=left, ops=[comparison], comparators=[right]):
                columns = self.argument(left) + self.argument(right)
                for text in map(ast.literal_eval, filter(_is_text, (left, right))):
                    self.side.categorical.update(columns)
                    if isinstance(comparison, ast.Eq | ast.NotEq) and len(columns) == 1:
                        self.side.tested.append((columns[0], text))
                return columns
            case ast.Call():
                return self.call(node)
        raise self.refuse("a term may hold only columns, numbers, arithmetic and transforms.")

    def column(self, name: str) -> list[str]:
        self.side.columns.append(name)
        return [name]

    def power(self, node: ast.BinOp) -> list[str]:
        columns = self.value(node.left) + self.value(node.right)
        if not columns:
            raise self.refuse("a power must involve a column. Write the number out.")
        return columns

    def argument(self, node: ast.expr) -> list[str]:
        if isinstance(node, ast.Constant) or _is_contrast(node):
            return []
        if isinstance(node, ast.List | ast.Tuple):
            return [name for element in node.elts for name in self.argument(element)]
        return self.value(node)

    def call(self, node: ast.Call) -> list[str]:
        name = ast.unparse(node.func)
        if name not in TRANSFORMS:
            hint = suggestion(name, sorted(TRANSFORMS - {f"np.{name}" for name in _NUMPY}))
            raise self.refuse(f'there is no transform "{name[:50]}". {hint}')
        if name == "Q":
            if len(node.args) != 1 or node.keywords or not _is_text(node.args[0]):
                raise self.refuse("Q takes one column name in quotes.")
            return self.column(ast.literal_eval(node.args[0]))
        if name.removeprefix("np.") in (*_NUMPY, "I"):
            # Text, lists and `out=` have no place in arithmetic, and could exhaust memory.
            if node.keywords or len(node.args) != (2 if name.endswith("imum") else 1):
                raise self.refuse(f"{name} was given the wrong arguments.")
            columns = [column for argument in node.args for column in self.value(argument)]
            if name == "I" and not columns:
                raise self.refuse("I must involve a column.")
            return columns
        if name in _SIZED:
            sizes = [word.value for word in node.keywords if word.arg in ("df", "degree")]
            if not all(_is_small(size) for size in [*node.args[1:], *sizes]):
                raise self.refuse(f"a degree must be a number, {MAX_DEGREE} at most.")
        arguments = [*node.args, *(word.value for word in node.keywords)]
        columns = [column for argument in arguments for column in self.argument(argument)]
        if name == "C":
            if not columns:
                raise self.refuse("C must involve a column.")
            if node.args and (isinstance(node.args[0], ast.Name) or _is_quoted(node.args[0])):
                self.side.categorical.add(columns[0])
        return columns


def _is_text(node: ast.expr) -> bool:
    return isinstance(node, ast.Constant) and isinstance(node.value, str)


def _is_contrast(node: ast.expr) -> bool:
    return isinstance(node, ast.Attribute) and ast.unparse(node) in _CONTRASTS


def _is_quoted(node: ast.expr) -> bool:
    return isinstance(node, ast.Call) and ast.unparse(node.func) == "Q"


def _is_small(node: ast.expr) -> bool:
    return (
        isinstance(node, ast.Constant) and isinstance(node.value, int) and node.value <= MAX_DEGREE
    )
