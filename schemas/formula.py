"""The grammar of a triangle GLM's formula. A formula is parsed and checked; it is never run as code."""

import ast
from dataclasses import dataclass

from schemas.refusal import Refusal

DIRECTIONS = ("origin", "development", "calendar")
_ARGUMENTS = {"hinge": 2, "min": 2, "max": 2, "log": 1, "I": 1}
_OPERATORS = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow)
_COMPARISONS = (ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE)
_LONGEST, _DEEPEST = 4000, 30


@dataclass(frozen=True)
class Factor:
    """An expression in the three directions: a number, or with `categorical` a set of levels."""

    text: str
    expression: ast.expr
    categorical: bool

    def uses(self, direction: str) -> bool:
        return any(isinstance(node, ast.Name) and node.id == direction for node in ast.walk(self.expression))


@dataclass(frozen=True)
class Formula:
    intercept: bool
    terms: tuple[tuple[Factor, ...], ...]  # each term is the product of its factors

    def uses(self, direction: str) -> bool:
        return any(factor.uses(direction) for term in self.terms for factor in term)


def parse_formula(text: str) -> Formula:
    """Read terms joined by `+`, each of factors joined by `:`. The term `0` removes the intercept."""
    if len(text) > _LONGEST:
        raise Refusal(f"The formula has {len(text):,} characters; shorten it to {_LONGEST:,} or fewer.")
    if "~" in text:
        raise Refusal("The response is always the incremental losses; write only what follows the '~'.")
    if "#" in text:
        raise Refusal("A formula cannot hold a '#'; put the comment outside its quotes.")
    pieces = _split(" ".join(text.split()), "+")
    intercept = not {"0", "-1"} & set(pieces)
    terms = tuple(
        tuple(_factor(part) for part in _split(piece, ":"))
        for piece in pieces
        if piece not in ("0", "-1", "1")
    )
    if not terms and not intercept:
        raise Refusal("The formula has no terms; write one such as 'C(origin) + C(development)'.")
    return Formula(intercept, terms)


def _split(text: str, separator: str) -> list[str]:
    pieces, depth, start = [], 0, 0
    for position, character in enumerate(text):
        depth += (character == "(") - (character == ")")
        if character == separator and depth == 0:
            pieces.append(text[start:position].strip())
            start = position + 1
    return [*pieces, text[start:].strip()]


def _factor(text: str) -> Factor:
    if not text:
        raise Refusal("The formula has an empty term; remove the stray '+' or ':'.")
    try:
        node = ast.parse(text.replace("^", "**"), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise Refusal(f"The formula's term {text!r} cannot be read; check its brackets and signs.") from None
    # Other formula languages read a bare `a * b` or `a - 1` as something other than arithmetic.
    arithmetic = isinstance(node, ast.BinOp) and not isinstance(node.op, ast.Pow)
    if (arithmetic or isinstance(node, ast.Compare)) and node.col_offset == 0:
        raise Refusal(
            f"The formula's term {text!r} is ambiguous. Put arithmetic and comparisons in brackets, write "
            "an interaction as a:b, and remove the intercept with the term 0."
        )
    categorical = False
    match node:
        case ast.Call(func=ast.Name(id="C"), args=[inner], keywords=[]):
            node, categorical = inner, True
    _check(node, text, depth=0)
    return Factor(text, node, categorical)


def _check(node: ast.expr, text: str, depth: int) -> None:
    if depth > _DEEPEST:
        raise Refusal(f"The formula's term {text!r} is nested too deeply; simplify it.")
    children: list[ast.expr]
    match node:
        case ast.Name(id=name) if name in DIRECTIONS:
            children = []
        case ast.Constant(value=int() | float() as value) if abs(value) < 1e100:
            children = []
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            children = [operand]
        case ast.BinOp(left=left, op=operator, right=right) if isinstance(operator, _OPERATORS):
            children = [left, right]
        case ast.Compare(left=left, ops=tests) if all(isinstance(test, _COMPARISONS) for test in tests):
            children = [left, *node.comparators]
        case ast.Call(func=ast.Name(id=name), args=args, keywords=[]) if _ARGUMENTS.get(name) == len(args):
            children = args
        case _:
            raise Refusal(
                f"The formula's term {text!r} is not allowed. Use origin, development, calendar, numbers, "
                "arithmetic, comparisons, hinge(x, knot), min(x, y), max(x, y), log(x) and, around a "
                "whole factor, C(x)."
            )
    for child in children:
        _check(child, text, depth + 1)
