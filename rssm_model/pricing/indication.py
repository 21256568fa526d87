"""The change in rates that a line and its segments need: ours, the textbook's, and the one selected."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from rssm_model.arrays import Floats, divide
from rssm_model.pricing.costs import Costs, mean_of_segments, per_premium
from rssm_model.pricing.dates import day_at
from rssm_model.pricing.forecast import Forecast, Outlook
from rssm_model.pricing.textbook import Textbook
from rssm_model.selection.precedence import standing
from rssm_model.triangles import Experience
from rssm_model.uncertainty.next_year import forecast_quantile
from schemas.overrides import Override
from schemas.refusal import Refusal

# The columns that a line has whether or not it has premium.
COLUMNS = (
    "premium", "average_accident_date", "loss_ratio", "indicated_change", "change_p05", "change_p95",
    "textbook_change", "credibility", "selected_change",
)  # fmt: skip


def indication_table(
    forecast: Forecast, outlook: Outlook, costs: Costs, textbook: Textbook, overrides: Sequence[Override]
) -> pd.DataFrame:
    """A row for the line (`segment_index` -1) and each segment. One that is not written has no change."""
    experience, loss_ratio, errors = forecast.experience, outlook.loss_ratio, forecast.errors(outlook)
    written = np.where(outlook.premium > 0, 1.0, np.nan)
    indicated = costs.change(loss_ratio) * written
    low, high = (
        costs.change(forecast_quantile(loss_ratio - outlook.modelled, errors, level) + outlook.modelled)
        * written
        for level in (0.05, 0.95)
    )
    # With exposures alone there are no rates to change, and 1 + a change is the rate itself.
    has_rates = 1.0 if experience.premium_kind == "premium" else np.nan
    columns = {
        "segment_index": np.arange(-1, len(written) - 1),
        "premium": outlook.premium,
        "average_accident_date": [day_at(date).isoformat() for date in outlook.dates],
        "loss_ratio": loss_ratio,
        "indicated_change": indicated * has_rates,
        "change_p05": low * has_rates,
        "change_p95": high * has_rates,
        "textbook_change": textbook.change * written * has_rates,
        "credibility": textbook.credibility,
        "selected_change": selected_changes(experience, indicated * has_rates, outlook.premium, overrides),
    }
    if not np.isnan(average := outlook.average_premium)[0]:
        columns |= {
            "exposure": divide(outlook.premium, outlook.average_today, np.nan),
            "average_premium": average * has_rates,
            "loss_cost": loss_ratio * average,
            "indicated_rate": (1 + indicated) * average,
            "textbook_rate": (1 + textbook.change * written) * average,
        }
    return pd.DataFrame(
        columns
        | {
            "relativity": divide(outlook.ordinary, outlook.ordinary[0], 1.0),
            "ordinary_loss_ratio": outlook.ordinary,
            "large_load": outlook.large_load,
            "catastrophe_load": outlook.catastrophe_load,
            "modelled_catastrophes": outlook.modelled,
            "claims_handling_ratio": costs.handling,
            "fixed_expense_ratio": costs.fixed,
            "reinsurance_ratio": costs.reinsurance,
            "variable_expense_ratio": costs.target - costs.room,
            "target_combined_ratio": costs.target,
            "textbook_ordinary_loss_ratio": textbook.ordinary,
            "textbook_loss_ratio": textbook.loss_ratio,
            "textbook_own_change": textbook.own_change * has_rates,
            "textbook_claims": textbook.claims,
            "textbook_complement": textbook.complement * has_rates,
            "textbook_balance": np.where(np.isnan(textbook.change), np.nan, textbook.balance),
        }
    )


def no_indication(experience: Experience, overrides: Sequence[Override]) -> pd.DataFrame:
    """The same rows for a line with no premium. Only a selected change can be known."""
    size = 1 + len(experience.segments)
    table = pd.DataFrame({"segment_index": np.arange(-1, size - 1), **dict.fromkeys(COLUMNS, np.nan)})
    selected = selected_changes(
        experience, np.full(size, np.nan), np.r_[size - 1.0, np.ones(size - 1)], overrides
    )
    return table.assign(average_accident_date="", selected_change=selected)


def reinsurance_cost(forecast: Forecast, outlook: Outlook, of_treaties: float | None) -> Floats:
    """(1 + S,) over premium. `of_treaties` is the line's, by the study's own treaties."""
    given = forecast.settings.indication
    ratio = of_treaties if isinstance(given.reinsurance_ratio, str) else given.reinsurance_ratio
    return per_premium(
        forecast.experience, "[indication] reinsurance", ratio, given.reinsurance_per_exposure,
        outlook.average_premium,
    )  # fmt: skip


def selected_changes(
    experience: Experience, indicated: Floats, premium: Floats, overrides: Sequence[Override]
) -> Floats:
    """(1 + S,) NaN where nothing is selected.

    A change for several segments is shared among those without a narrower one, in proportion to the rates
    that they need. With none for the line, the line's is what its segments' changes come to.
    """
    picks = [each for each in overrides if each.selected_change is not None]
    selected = np.full(len(premium), np.nan)
    if not picks:
        return selected
    own, weights, needed = selected[1:], premium[1:], np.nan_to_num(1 + indicated[1:], nan=1.0)
    for path in sorted({each.segment for each in picks}, key=len, reverse=True):
        pick = standing(picks, "selected_change", experience.calendar, path)
        assert pick is not None and pick.selected_change is not None
        members = experience.under(path) & (weights > 0)
        free, wanted = members & np.isnan(own), (1 + pick.selected_change) * weights[members].sum()
        rest = wanted - weights[members & ~free] @ (1 + own[members & ~free])
        if members.any() and (rest <= 0 if free.any() else abs(rest) > 5e-4 * wanted):
            raise Refusal(
                f"Line {experience.line!r}: the selected_change of {pick.selected_change:+.1%} for "
                f"{' / '.join(path) or 'the whole line'} cannot be reached with those selected for its "
                "segments. Change one, or remove one, in the overrides file."
            )
        own[free] = needed[free] * divide(np.asarray(rest), needed[free] @ weights[free]) - 1
        if not path:
            selected[0] = pick.selected_change
    if np.isnan(selected[0]) and not np.isnan(own).all():
        selected[0] = mean_of_segments(np.where(np.isnan(own), indicated[1:], own), premium)
    return selected
