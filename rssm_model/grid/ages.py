"""The cells of a triangle: which ages there are, and where the valuation falls among them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rssm_model.arrays import Flags, Ints
from rssm_model.grid.periods import Calendar


@dataclass(frozen=True)
class Grid:
    """O origins by A ages. Ages are counted back from the valuation, so it falls on a cell of every origin.

    Annual origins valued in June have the ages 6, 18, 30; with quarterly development, 3, 6, 9, 12.
    """

    calendar: Calendar
    origins: Ints  # (O,) first months: consecutive, ending with the period that holds the valuation
    valuation: int

    @property
    def step(self) -> int:
        """Months from one age to the next."""
        return self.calendar.development_step

    @property
    def steps_per_year(self) -> int:
        return 12 // self.step

    @property
    def is_square(self) -> bool:
        return self.step == self.calendar.step

    @cached_property
    def elapsed(self) -> Ints:
        """(O,) each origin's age at the valuation, in months."""
        return self.valuation + 1 - self.origins

    @cached_property
    def ages(self) -> Ints:
        """(A,) in months."""
        return np.arange(self.elapsed[0], 0, -self.step)[::-1]

    @cached_property
    def position(self) -> Ints:
        """(O,) the index of each origin's age at the valuation."""
        return (self.elapsed - 1) // self.step

    @cached_property
    def steps_ago(self) -> Ints:
        """(O, A) how many steps before the valuation each cell is evaluated; negative in the future."""
        return np.subtract.outer(self.position, np.arange(len(self.ages)))

    @property
    def past(self) -> Flags:
        """(O, A) the cells evaluated at or before the valuation."""
        return self.steps_ago >= 0

    @property
    def evaluations(self) -> Ints:
        """(O, A) the month at whose end each cell is evaluated."""
        return np.add.outer(self.origins, self.ages) - 1

    @property
    def years_apart(self) -> Ints:
        """(O, O) between any two origins."""
        return np.abs(np.subtract.outer(self.origins, self.origins)) / 12

    def periods(self, count: int) -> Ints:
        """(count,) the origins, carried on past the valuation."""
        return self.origins[0] + self.calendar.step * np.arange(count)

    def place(self, origin: Ints, age: Ints) -> tuple[Ints, Ints, Flags]:
        """The origin index and age index of each cell, and whether its age is one of the grid's."""
        column, off_grid = np.divmod(age - self.ages[0], self.step)
        return (origin - self.origins[0]) // self.calendar.step, column, off_grid == 0

    def earlier(self, months: int) -> "Grid":
        valuation = self.valuation - months
        return Grid(self.calendar, self.origins[self.origins <= valuation], valuation)
