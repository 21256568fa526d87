"""What premium must pay for besides losses, and the rates that would pay for it all."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from rssm_model.arrays import Floats, divide
from rssm_model.notes import Note
from rssm_model.triangles import Experience
from rssm_model.triangles.wording import named_segments
from schemas.line import LineSettings
from schemas.refusal import Refusal

_EXPENSES = ("variable_expense_ratio", "fixed_expense_ratio", "fixed_expense_per_exposure")
Rows = int | slice


@dataclass(frozen=True)
class Costs:
    """Arrays are (1 + S,), the line first, as shares of premium. NaN where no expense is given."""

    variable: Floats
    fixed: Floats
    reinsurance: Floats  # the net cost
    handling: float  # unallocated claims expense, as a share of losses
    target: float  # the combined ratio aimed at
    # The target less the variable expense. The line's is on the mix of premium at the rates that are needed.
    room: Floats

    def combined(self, loss_ratio: Floats, row: Rows = slice(None)) -> Floats:
        """The combined ratio at a loss ratio: of every row, or with the expenses of one (0 is the line)."""
        return self._charged(loss_ratio, row) + self.variable[row]

    def change(self, loss_ratio: Floats, row: Rows = slice(None)) -> Floats:
        """The change in rates that would bring the combined ratio to the target."""
        return self._charged(loss_ratio, row) / self.room[row] - 1

    def _charged(self, loss_ratio: Floats, row: Rows) -> Floats:
        return loss_ratio * (1 + self.handling) + self.fixed[row] + self.reinsurance[row]


def costs_of(
    experience: Experience,
    settings: LineSettings,
    premium: Floats,
    average: Floats,
    loss_ratio: Floats,
    handling: float,
    reinsurance: Floats | None = None,
) -> Costs:
    """The arrays are (1 + S,): the premium, its `average` for each exposure, and the losses over it.

    With exposures in the place of premium, all is for each exposure, and 1 + a change is the rate itself.
    """
    given, own = settings.profitability, _expenses(experience, settings)
    unknown = np.where(np.isnan(own).all(axis=0), np.nan, 0.0)
    variable, fixed, each = np.nan_to_num(own) + unknown
    if not np.isnan(own[2]).all():
        fixed = (
            fixed + each * per_premium(experience, "[profitability] fixed_expense", None, 1.0, average)[1:]
        )
    if experience.premium_kind == "exposure":  # with no premium to be a share of, a ratio is of the new rate
        variable, fixed = variable + np.nan_to_num(own[1]), each
        if (variable >= given.target_combined_ratio).any():
            raise Refusal(
                f"Line {experience.line!r}: the expense ratios of [profitability] leave nothing of "
                "target_combined_ratio for losses. Lower them."
            )

    def with_line(values: Floats) -> Floats:
        return np.r_[mean_of_segments(values, premium), values]

    ceded = np.zeros(len(variable)) if reinsurance is None else reinsurance[1:]
    target = given.target_combined_ratio
    costs = Costs(
        with_line(variable),
        with_line(fixed),
        with_line(ceded),
        handling,
        target,
        target - with_line(variable),
    )
    needed = 1 + costs.change(loss_ratio)
    if needed[0] < 0 and costs.reinsurance[0] < 0:
        raise Refusal(
            f"Line {experience.line!r}: the gain from reinsurance under [indication] is more than all losses "
            "and fixed expenses, so the rates would be below zero. Correct reinsurance_ratio or "
            "reinsurance_per_exposure, in which a cost is positive."
        )
    room = costs.room[0] * divide(needed[:1], mean_of_segments(needed[1:], premium), 1.0)
    return replace(costs, room=np.r_[room, costs.room[1:]])


def mean_of_segments(values: Floats, premium: Floats) -> Floats:
    """Of `values` (S,) on the premium (1 + S,). A segment without premium need have no value."""
    return np.asarray(np.where(premium[1:] > 0, values, 0.0) @ premium[1:] / premium[0])


def per_premium(
    experience: Experience, name: str, ratio: float | None, per_exposure: float | None, average: Floats
) -> Floats:
    """A cost that is given over premium or for each exposure, over the `average` premium of each row."""
    if per_exposure is not None and np.isnan(average[0]):
        raise Refusal(
            f"Line {experience.line!r}: {name}_per_exposure needs exposures. Map `exposure` under [premium] "
            "columns, or give a ratio to premium."
        )
    if ratio and experience.premium_kind == "exposure":
        raise Refusal(
            f"Line {experience.line!r}: {name}_ratio needs premium, and the line has exposures alone. Give "
            "the cost for each exposure."
        )
    known = np.where(np.isnan(average), average[0], average)
    return (ratio or 0.0) + (per_exposure / known if per_exposure else np.zeros(len(average)))


def cost_notes(experience: Experience, settings: LineSettings, unallocated: float | None) -> Iterator[Note]:
    given, own = settings.profitability, _expenses(experience, settings)
    missing = np.isnan(own).all(axis=0)
    if missing.any() and not missing.all():
        message = (
            f"[profitability] gives no expense for {named_segments(experience, missing)}, and zero is not "
            "assumed. Give the line's expenses too."
        )
        yield Note("segments_without_expenses", message)
    if (heavy := np.nansum(own[:2], axis=0) >= given.target_combined_ratio).any():
        message = (
            f"In {named_segments(experience, heavy)}, variable_expense_ratio and fixed_expense_ratio reach "
            "target_combined_ratio before any loss is paid. Check them under [profitability]."
        )
        yield Note("expenses_reach_target", message)
    if unallocated is not None and not missing.all():
        message = (
            f"Next year's claims handling is the {unallocated:.1%} of losses that [unallocated] reserves."
        )
        if "claims_handling_ratio" in given.model_fields_set:
            message = (
                "Next year's claims handling is the `claims_handling_ratio` of "
                f"{given.claims_handling_ratio:.1%}, in the place of the {unallocated:.1%} that "
                "[unallocated] reserves."
            )
        yield Note("claims_handling", message, "info")


def _expenses(experience: Experience, settings: LineSettings) -> Floats:
    """(3, S) each of `_EXPENSES`; NaN where it is not given. The narrowest entry has the last word."""
    given = settings.profitability
    own = np.full((len(_EXPENSES), len(experience.segments)), np.nan)
    for entry in (given, *sorted(given.expenses, key=lambda entry: len(entry.segment))):
        try:
            segments = experience.under(getattr(entry, "segment", ()))
        except Refusal as refusal:
            raise Refusal(f"[profitability] expenses: {refusal}") from None
        for row, key in enumerate(_EXPENSES):
            if (value := getattr(entry, key)) is not None:
                own[row, segments] = value
    return own
