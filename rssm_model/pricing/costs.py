"""What premium must pay for besides losses, and the change in rates that would pay for it all."""

from dataclasses import dataclass

from rssm_model.arrays import Floats


@dataclass(frozen=True)
class Costs:
    """Arrays are (1 + S,), the line first, as shares of premium. NaN where no expense is given."""

    variable: Floats
    fixed: Floats
    handling: float  # unallocated claims expense, as a share of losses
    target: float  # the combined ratio aimed at

    def combined(self, loss_ratio: Floats, row: int | slice = slice(None)) -> Floats:
        """The combined ratio at a loss ratio: of every row, or with the expenses of one (0 is the line)."""
        return loss_ratio * (1 + self.handling) + self.fixed[row] + self.variable[row]

    def change(self, loss_ratio: Floats, row: int | slice = slice(None)) -> Floats:
        """The change in rates that would bring the combined ratio to the target."""
        return (loss_ratio * (1 + self.handling) + self.fixed[row]) / (self.target - self.variable[row]) - 1
