"""What a reviewer should look at first, each with the money at stake."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from rssm_model.arrays import divide
from rssm_model.attention.shifts import OriginAmounts, Shift, find_shifts
from rssm_model.movement.movement import prior_development
from rssm_model.valuation.line_result import LineResult
from rssm_model.valuation.totals import method_totals

# A finding is listed once it is this share of the line's reserve.
_MOVEMENT = 0.02
_DISAGREEMENT = 0.15
# One ignores the claims and the others add a tail of their own, so their distance says little.
_APART_BY_DESIGN = ("expected_loss_ratio", "clark_ldf", "clark_cape_cod")
_DUST = 1e-6  # of the ultimate


class Finding(NamedTuple):
    kind: str
    line: str
    subject: str
    origin: str
    amount: float  # adverse when positive
    share: float  # of the line's reserve; for a shift, the change in the loss ratio


COLUMNS = list(Finding._fields)


def findings(result: LineResult, movement: pd.DataFrame | None) -> list[Finding]:
    """What stands out in one line. `movement` is its bridge from the earlier valuation."""
    experience, selection, reserve = result.experience, result.selection, abs(reserve_of(result))
    dust = _DUST * np.abs(selection.ultimate).sum()
    found = []

    def add(kind: str, amount: float, least: float, subject: str = "") -> None:
        if abs(amount) > max(least * reserve, dust):
            found.append(
                Finding(kind, result.line, subject, "", amount, amount / reserve if reserve else np.nan)
            )

    for basis in experience.bases:
        if (amount := float((selection.ultimate - result.latest(basis)).sum())) < -dust:
            add(
                "negative_unpaid" if basis == "paid" else "negative_ibnr",
                amount,
                0,
                _why_negative(result, basis),
            )
            break
    overridden = float(selection.tables["overrides"]["effect"].sum())
    add("judgement", overridden, 0)
    if movement is not None:
        earlier = float(prior_development(movement).sum())
        change = movement["closing_ultimate"] - movement["opening_ultimate"]
        add("development", earlier, _MOVEMENT)
        add("latest", (change - movement["new_exposure"] - movement["upgrade"]).sum() - earlier, _MOVEMENT)
        add("upgrade", movement["upgrade"].sum(), 0)
        if not overridden:
            add("judgement_changed", movement["judgement"].sum(), 0)
    if experience.premium_kind == "premium":
        # Losses to date can look plausible where the a priori, fitted to their projection, is not.
        implausible = (selection.apriori > result.settings.checks.max_loss_ratio) & (experience.priced > 0)
        resting = np.where(implausible, selection.ultimate - result.latest(result.lead_basis), 0.0).sum(
            axis=1
        )
        add("apriori", resting.sum(), _MOVEMENT, " / ".join(experience.segments[int(resting.argmax())]))
    methods = method_totals(result)
    methods = methods[~methods["method"].isin(_APART_BY_DESIGN)]
    # A method that is out by more than the whole reserve, while most others agree, has broken down.
    most_agree = methods["difference"].abs().median() <= _DISAGREEMENT * reserve
    if len(methods := methods[(methods["difference"].abs() <= reserve) | (not most_agree)]):
        furthest = methods.loc[methods["difference"].abs().idxmax()]
        add("methods", furthest["difference"], _DISAGREEMENT, f"{furthest['method']}/{furthest['basis']}")
    for shift in shifts(result)[:1]:
        subject, origin = " / ".join(shift.path), experience.origin_labels[shift.latest.start]
        found.append(Finding("shift", result.line, subject, origin, shift.annual_amount, shift.change))
    return found


def reserve_of(result: LineResult) -> float:
    """The line's unpaid amount; its IBNR if it has no paid losses."""
    return float((result.selection.ultimate - result.latest(result.experience.bases[0])).sum())


def shifts(result: LineResult) -> list[Shift]:
    """The changes in the selected loss ratios that stand out from the noise, the largest in money first."""
    experience, pattern = result.experience, result.developed[result.lead_basis]
    counted = ~experience.is_prior
    amounts = OriginAmounts(
        experience.segments,
        experience.premium * counted,
        result.selection.ultimate * counted,
        pattern.latest * (pattern.used_premium > 0),
        experience.priced / pattern.cdf * (pattern.used_premium > 0),
    )
    return find_shifts(amounts, experience.calendar.per_year)


def _why_negative(result: LineResult, basis: str) -> str:
    """The first cause that applies: `recoveries`, `judgement`, `case`, `paid_falls`, `reported_falls`
    or `paid_lower`.
    """
    experience, selection = result.experience, result.selection
    paid, reported = result.latest("paid"), result.latest("reported")
    to_date = paid if basis == "paid" else reported
    if to_date.sum() < 0 or experience.is_negative:
        return "recoveries"
    if selection.model_ultimate.sum() >= to_date.sum():
        return "judgement"
    if basis == "paid" and (reported - paid).sum() < 0:
        return "case"
    for name, pattern in result.developed.items():
        if name == basis and divide((pattern.latest * pattern.cdf).sum(), pattern.latest.sum(), 1.0) < 1:
            return f"{name}_falls"
    if basis == "reported" and "paid" in experience.bases:
        return "paid_lower"
    return "parts" if result.measures else "some_origins"
