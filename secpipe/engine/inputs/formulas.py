"""Values given as `= formula`. The text is parsed and its tree is walked; nothing is ever run."""

import ast
import itertools
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np
from scipy import special

from secpipe.core.vectors import Dimension, lengths_before_padding, unpacked
from secpipe.engine.inputs.values import read_number
from secpipe.numerics.arrays import Array, Floats
from secpipe.support.errors import InputError, unknown

MAX_LENGTH = 500
MAX_DEPTH = 50
CONSTANTS = {"pi": np.pi, "inf": np.inf, "Inf": np.inf}

_OPERATORS: dict[type[ast.AST], Callable[..., Floats]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_UNARY = ("sqrt", "exp", "expm1", "log", "log2", "log10", "log1p", "abs", "floor", "ceil")
_CIRCULAR = ("sin", "cos", "tan", "sinh", "cosh", "tanh", "asin", "acos", "atan")
# Each with how many arguments it takes; 0 is two or more.
_FUNCTIONS: dict[str, tuple[Callable[..., Floats], int]] = {
    **{name: (getattr(np, name), 1) for name in (*_UNARY, *_CIRCULAR)},
    **{name: (getattr(np, name), 2) for name in ("atan2", "hypot", "mod")},
    "ln": (np.log, 1),
    # Halves go away from zero, as in MATLAB.
    "round": (lambda x: np.trunc(x + np.copysign(0.5, x)), 1),
    "min": (np.minimum, 0),
    "max": (np.maximum, 0),
    "db2pow": (lambda level: 10 ** (level / 10), 1),
    "pow2db": (lambda ratio: 10 * np.log10(ratio), 1),
    **{name: (getattr(special, name), 1) for name in ("gamma", "erf", "erfc")},
    "qfunc": (lambda x: special.ndtr(-x), 1),
    "besselj": (special.jv, 2),
}
# With one argument, these reduce a vector.
_REDUCTIONS: dict[str, Callable[..., Floats]] = {"sum": np.sum, "mean": np.mean, "min": np.min, "max": np.max}
_OSCILLATING = (np.sin, np.cos, np.tan, np.mod, special.jv, special.gamma)
Interval = tuple[Array, Array]

# Names get this prefix for the parser, so that `lambda` is a name like any other.
_PREFIX = "n_"
_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)|(?P<name>[^\W\d]\w*)|\.?(?P<sign>\*\*|[*/^])|(?P<other>[-+(),]))"
)


@dataclass(frozen=True)
class Formula:
    text: str
    tree: ast.expr
    names: tuple[str, ...]
    vectors: Mapping[str, Dimension] = field(default_factory=dict)
    """The names that are vectors. Their entries lie along a last axis, and so do those of its value."""

    def with_vectors(self, vectors: Mapping[str, Dimension]) -> "Formula":
        formula = replace(self, vectors={name: vectors[name] for name in self.names if name in vectors})
        formula._dimension_of(self.tree)
        return formula

    @cached_property
    def along(self) -> Dimension | None:
        """The dimension of its value, if that is a vector."""
        return self._dimension_of(self.tree)

    @property
    def terms(self) -> tuple[str, tuple[str, ...]]:
        """The same for two formulas that differ only in spelling."""
        return ast.dump(self.tree), self.names

    def inside(self, reduction: str) -> "Formula":
        """The vector whose `min` or `max` this formula is, or else the formula itself."""
        match self.tree:
            case ast.Call(func=ast.Name(id=name), args=[vector]) if name == reduction:
                return replace(self, tree=vector)
        return self

    def _name_of(self, marked: str) -> str:
        return self.names[int(marked.removeprefix(_PREFIX))]

    def _dimension_of(self, node: ast.AST) -> Dimension | None:
        match node:
            case ast.Name(id=marked):
                return self.vectors.get(self._name_of(marked))
            case ast.Call(func=ast.Name(id=name), args=[vector]) if name in _REDUCTIONS:
                if not self._dimension_of(vector):
                    other = ", or two or more arguments" * (name in _FUNCTIONS)
                    raise InputError(f'in "{self.text}": {name} takes one vector{other}.')
                return None
        operands = node.args if isinstance(node, ast.Call) else ast.iter_child_nodes(node)
        return common_dimension(map(self._dimension_of, operands), self.text)

    def _operand(self, name: str, values: Array) -> Floats:
        if name in self.vectors:
            return unpacked(np.asarray(values), self.vectors[name].size)
        numbers = np.asarray(values, dtype=np.float64)
        return numbers[..., None] if self.vectors else numbers

    def _value(self, walked: Array) -> Floats:
        return np.asarray(walked[..., 0] if self.vectors and not self.along else walked)

    def _walk(self, leaf: Callable[[Any], Any], apply: Callable[..., Any], values: Mapping[str, Any]) -> Any:
        def walk(node: ast.expr) -> Any:
            match node:
                case ast.Constant(value=float(number)):
                    return leaf(number)
                case ast.Name(id=marked):
                    name = self._name_of(marked)
                    return values[name] if name in values else leaf(CONSTANTS[name])
                case ast.UnaryOp(op=operator, operand=operand):
                    return apply(_OPERATORS[type(operator)], walk(operand))
                case ast.BinOp(left=left, op=operator, right=right):
                    return apply(_OPERATORS[type(operator)], walk(left), walk(right))
                case ast.Call(func=ast.Name(id=name), args=[vector]) if name in _REDUCTIONS:
                    return apply(partial(reduced, name, self._dimension_of(vector)), walk(vector))
                case ast.Call(func=ast.Name(id=name), args=arguments):
                    function, count = _FUNCTIONS[name]
                    operands = list(map(walk, arguments))
                    return apply(function, *operands) if count else reduce(partial(apply, function), operands)
            raise AssertionError(node)

        with np.errstate(all="ignore"):
            return walk(self.tree)

    def evaluate(self, values: Mapping[str, Array]) -> Floats:
        floats = {name: self._operand(name, values[name]) for name in self.names if name in values}
        return self._value(self._walk(np.array, lambda function, *operands: function(*operands), floats))

    def enclose(self, ranges: Mapping[str, Interval]) -> Interval:
        """Its least and greatest value, by interval arithmetic. A name that occurs twice widens them."""
        floats = {
            name: np.array(np.broadcast_arrays(*(self._operand(name, end) for end in ranges[name])))
            for name in self.names
            if name in ranges
        }
        low, high = self._walk(lambda number: (number, number), _over_intervals, floats)
        return self._value(low), self._value(high)


def common_dimension(dimensions: Iterable[Dimension | None], text: str) -> Dimension | None:
    distinct = list(dict.fromkeys(filter(None, dimensions)))
    if len(distinct) > 1:
        problem = (
            f'in "{text}": vectors along {distinct[0].name} and along {distinct[1].name} do not combine.'
        )
        raise InputError(f"{problem} Reduce one with sum, mean, min or max.")
    return distinct[0] if distinct else None


def reduced(name: str, dimension: Dimension | None, rows: Floats) -> Floats:
    """A NaN gives NaN, unless it is padding."""
    is_entry = np.ones(rows.shape, dtype=bool)
    if dimension and dimension.is_ragged:
        is_entry = np.arange(dimension.size) < np.maximum(lengths_before_padding(rows), 1)[..., None]
    start = {"min": {"initial": np.inf}, "max": {"initial": -np.inf}}.get(name, {})
    return _REDUCTIONS[name](rows, axis=-1, keepdims=True, where=is_entry, **start)


def _over_intervals(function: Callable[..., Floats], *operands: Interval) -> Interval:
    """All but the oscillating functions have their extremes at the ends of their arguments, or beside 0."""
    tried = []
    for low, high in operands:
        zeros = (np.where((low < 0) & (high >= 0), -0.0, low), np.where((low <= 0) & (high > 0), 0.0, high))
        steps = np.linspace(low, high, 65) if function in _OSCILLATING and np.any(low != high) else ()
        tried.append([low, high, *zeros, *steps] if np.any(low != high) else [low])
    values = np.array(np.broadcast_arrays(*(function(*each) for each in itertools.product(*tried))))
    return np.fmin.reduce(values), np.fmax.reduce(values)


def _for_the_parser(text: str, names: list[str]) -> str:
    words, place = [], 0
    while place < len(text):
        if not (token := _TOKEN.match(text, place)):
            raise InputError(f'"{text[place:].strip()[:20]}" is not understood. Use + - * / ^ and brackets.')
        place, word = token.end(), token[token.lastgroup or 0]
        if token["number"]:
            word = repr(float(read_number(word)))
        elif token["name"] and text[place:].lstrip().startswith("("):
            if word not in (known := {*_FUNCTIONS, *_REDUCTIONS}):
                raise InputError(f"{unknown('function', word, known)} To multiply, write *.")
        elif token["name"]:
            names += [word] * (word not in names)
            word = f"{_PREFIX}{names.index(word)}"
        words.append("**" if word == "^" else word)
    return " ".join(words)


def _checked(node: ast.expr, source: str, chains_leftward: bool, depth: int = 1) -> ast.expr:
    """`node`, if it holds nothing but arithmetic, with a^b^c read as MATLAB reads it."""
    if depth > MAX_DEPTH:
        raise InputError(
            f"a formula may nest {MAX_DEPTH} operations at most. Give its parts names of their own."
        )

    def inner(child: ast.expr) -> ast.expr:
        return _checked(child, source, chains_leftward, depth + 1)

    match node:
        case ast.Constant() | ast.Name():
            return node
        case ast.UnaryOp(op=operator, operand=operand):
            return ast.UnaryOp(operator, inner(operand))
        case ast.BinOp(left=left, op=ast.Pow(), right=right) if _is_chained(left, right, source):
            if not (chains_leftward and isinstance(right, ast.BinOp)):
                raise InputError("a power of a power is ambiguous here. Add brackets, as in (a^b)^c.")
            first = ast.BinOp(left, ast.Pow(), right.left, end_col_offset=right.left.end_col_offset)
            return inner(ast.BinOp(first, ast.Pow(), right.right))
        case ast.BinOp(left=left, op=operator, right=right) if type(operator) in _OPERATORS:
            return ast.BinOp(inner(left), operator, inner(right))
        case ast.Call(func=ast.Name(id=name) as function, args=[vector]) if name in _REDUCTIONS:
            return ast.Call(function, [inner(vector)], [])
        case ast.Call(func=ast.Name(id=name)) if name in _REDUCTIONS.keys() - _FUNCTIONS.keys():
            raise InputError(f"{name} takes one vector.")
        case ast.Call(func=ast.Name(id=name) as function, args=arguments, keywords=[]) if name in _FUNCTIONS:
            count = _FUNCTIONS[name][1]
            if len(arguments) != count if count else len(arguments) < 2:
                raise InputError(f"{name} takes {count or 'two or more'} argument{'s' * (count != 1)}.")
            return ast.Call(function, list(map(inner, arguments)), [])
    raise InputError("this is not arithmetic. Write * to multiply, and a point in a decimal.")


def _is_chained(base: ast.expr, exponent: ast.expr, source: str) -> bool:
    """Whether the exponent is itself a power, with no bracket around it."""
    while isinstance(exponent, ast.UnaryOp):
        exponent = exponent.operand
    is_power = isinstance(exponent, ast.BinOp) and isinstance(exponent.op, ast.Pow)
    return is_power and "(" not in source[base.end_col_offset : exponent.col_offset]


def read_formula(typed: str) -> Formula:
    text = typed.strip().removeprefix("=").replace("\u2212", "-").strip().removesuffix(";").strip()
    if len(text) > MAX_LENGTH:
        raise InputError(
            f"a formula may take {MAX_LENGTH} characters at most. Give its parts names of their own."
        )
    names: list[str] = []
    source = _for_the_parser(text, names)
    if np.cumsum([0, *((sign == "(") - (sign == ")") for sign in source)]).max() > MAX_DEPTH:
        raise InputError(f"a formula may nest {MAX_DEPTH} brackets at most.")
    try:
        tree = ast.parse(source, mode="eval").body
    except SyntaxError:
        hint = "Check its brackets, write * to multiply, and leave out units."
        raise InputError(f'"{typed.strip()[:80]}" is not a formula. {hint}') from None
    return Formula(f"= {text}", _checked(tree, source, "**" not in text), tuple(names))
