"""The columns that a formula gives a set of cells."""

import ast
from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np

from rssm_model.arrays import Floats
from schemas.formula import Factor, Formula
from schemas.refusal import Refusal

_OPERATIONS: dict[type, np.ufunc] = {
    ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide, ast.Pow: np.power,
    ast.Eq: np.equal, ast.NotEq: np.not_equal, ast.Lt: np.less, ast.LtE: np.less_equal,
    ast.Gt: np.greater, ast.GtE: np.greater_equal,
}  # fmt: skip
_FUNCTIONS: dict[str, Callable[..., Floats]] = {
    "hinge": lambda x, knot: np.maximum(x - knot, 0.0),
    "min": np.minimum,
    "max": np.maximum,
    "log": np.log,
    "I": np.positive,
}
_MOST_COLUMNS = 2000


@dataclass(frozen=True)
class Column:
    name: str
    values: Floats
    base: bool = False  # the first level of a factor, against which its others are measured


def columns_of(formula: Formula, cells: dict[str, Floats]) -> list[Column]:
    """`cells` has each cell's origin, development and calendar period, numbered from 1."""
    count = len(cells["origin"])
    columns = [Column("intercept", np.ones(count))] if formula.intercept else []
    has_constant = formula.intercept
    for term in formula.terms:
        levels = [_levels(factor, cells) for factor in term]
        if len(columns) + np.prod([float(len(found)) for found in levels]) > _MOST_COLUMNS:
            raise Refusal(f"The formula has more than {_MOST_COLUMNS:,} columns; use fewer levels of C(...).")
        main_effect = len(term) == 1 and term[0].categorical
        for number, parts in enumerate(product(*levels)):
            names, values = zip(*parts, strict=True)
            base = main_effect and has_constant and number == 0
            columns.append(Column(":".join(names), np.prod(values, axis=0), base))
        has_constant |= main_effect
    return columns


def _levels(factor: Factor, cells: dict[str, Floats]) -> list[tuple[str, Floats]]:
    with np.errstate(all="ignore"):
        values = _value(factor.expression, cells)
    if not (np.abs(values) < 1e100).all():
        at = int(np.argmin(np.abs(values) < 1e100))
        raise Refusal(
            f"The formula's term {factor.text!r} is not a usable number at origin {cells['origin'][at]:g}, "
            f"development {cells['development'][at]:g}. Periods are numbered from 1."
        )
    if not factor.categorical:
        return [(factor.text, values)]
    return [(f"{factor.text}[{level:g}]", 1.0 * (values == level)) for level in np.unique(values)]


def _value(node: ast.expr, cells: dict[str, Floats]) -> Floats:
    match node:
        case ast.Name(id=name):
            return cells[name]
        case ast.Constant(value=int() | float() as number):
            return np.full_like(cells["origin"], number)
        case ast.UnaryOp(operand=operand):
            return -_value(operand, cells)
        case ast.BinOp(left=left, op=operator, right=right):
            return _OPERATIONS[type(operator)](_value(left, cells), _value(right, cells))
        case ast.Compare(left=left, ops=tests, comparators=rest):
            sides = [_value(side, cells) for side in (left, *rest)]
            held = [_OPERATIONS[type(test)](*sides[at : at + 2]) for at, test in enumerate(tests)]
            return np.all(held, axis=0).astype(float)
        case ast.Call(func=ast.Name(id=name), args=arguments):
            return _FUNCTIONS[name](*(_value(argument, cells) for argument in arguments))
    raise ValueError(f"parse_formula does not allow {ast.dump(node)}")
