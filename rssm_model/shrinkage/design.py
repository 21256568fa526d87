"""Slope-change dummies for a rectangle, and the models that can be made of them.

    mean = exposure × (exp(constant + row + column + diagonal) + exp(additive constant + additive))

Each cell is a gamma with this mean and one scale b, so its variance is b × mean. The P parameters
are the two constants, every slope change, and last the log of b.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rssm_model.arrays import Flags, Floats, Ints
from rssm_model.shrinkage.rectangle import Rectangle

DIRECTIONS = ("row", "column", "diagonal")
VAGUE = 2.5  # the standard deviation of the normal priors on the constants and on log b


def slope_changes(index: ArrayLike, count: int) -> Floats:
    """max(0, 1 + j − u) for each index j (from 1) and u = 2 to `count`. With u = 1 it is no change."""
    return np.maximum(0.0, 1 + np.subtract.outer(np.asarray(index), np.arange(2, count + 1)))


@dataclass(frozen=True)
class Model:
    directions: tuple[str, ...]
    additive: bool = False
    prior: str = "laplace"
    dropped: tuple[int, ...] = ()  # parameters taken out

    @property
    def name(self) -> str:
        parts = " + ".join(self.directions + ("additive",) * self.additive)
        return f"{parts}, {self.prior}" + f", {len(self.dropped)} dropped" * bool(self.dropped)


@dataclass(frozen=True)
class Design:
    rectangle: Rectangle
    direction: np.ndarray  # (P,) what each parameter belongs to
    position: Ints  # (P,) the u of a slope change; 0 for a parameter that is not shrunk
    product: Floats  # (W, U, P) gives the log of the multiplicative part
    added: Floats  # (W, U, P) gives the log of the additive part
    centre: Floats  # (P,) of the priors

    @property
    def shrunk(self) -> Flags:
        return self.position > 0

    def active(self, model: Model) -> Flags:
        """(P,) the parameters of a model."""
        active = np.isin(
            self.direction, ["constant", "scale", *model.directions, *["additive"] * model.additive]
        )
        # Past the last row, column or diagonal with data, the last slope continues.
        active &= ~self.shrunk | (self.product + self.added)[self.rectangle.seen].any(axis=0)
        if set(model.directions) == set(DIRECTIONS):  # a steady diagonal trend is a row and a column trend
            active &= (self.direction != "diagonal") | (self.position != 2)
        active[list(model.dropped)] = False
        return active

    def means(self, parameters: Floats, additive: bool, cells: Flags) -> Floats:
        """(..., cells) for parameters (..., P)."""
        with np.errstate(over="ignore"):
            rate = np.exp(parameters @ self.product[cells].T)
            if additive:
                rate += np.exp(parameters @ self.added[cells].T)
        return rate * self.rectangle.exposure[cells]


def design_of(rectangle: Rectangle) -> Design:
    shape, seen = rectangle.values.shape, rectangle.seen
    rows, columns = np.indices(shape) + 1
    ones, by_column = np.ones((*shape, 1)), slope_changes(columns, shape[1])
    blocks = [
        ("constant", ones),
        ("row", slope_changes(rows, shape[0])),
        ("column", by_column),
        ("diagonal", slope_changes(rectangle.diagonal, int(rectangle.diagonal[seen].max()))),
        ("additive", ones),
        ("additive", by_column),
        ("scale", 0 * ones),
    ]
    direction = np.concatenate([np.full(block.shape[-1], name) for name, block in blocks])
    position = np.concatenate(
        [
            [0] if block is ones or name == "scale" else np.arange(block.shape[-1]) + 2
            for name, block in blocks
        ]
    )
    dummies, additive = np.concatenate([block for _, block in blocks], axis=-1), direction == "additive"
    observed = rectangle.observed
    centre = np.where(position == 0, np.log(observed.sum() / rectangle.exposure[seen].sum()), 0.0)
    centre[-1] = np.log(observed.mean() / 10)
    return Design(rectangle, direction, position, dummies * ~additive, dummies * additive, centre)


def direction_models(choices: Iterable[Iterable[str]], additive: bool | None, prior: str) -> list[Model]:
    """A model for each distinct set of directions."""
    sets = dict.fromkeys(tuple(name for name in DIRECTIONS if name in choice) for choice in choices)
    return [Model(directions, bool(additive), prior) for directions in sets]


def additive_models(model: Model) -> list[Model]:
    """The model with the exposure term: beside its column factors, and in place of them."""
    others = tuple(name for name in model.directions if name != "column")
    sets = dict.fromkeys([model.directions, others or model.directions])
    return [Model(directions, True, model.prior) for directions in sets]
