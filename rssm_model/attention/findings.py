"""What a reviewer should look at first, each with the money at stake."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from rssm_model.arrays import Floats, divide
from rssm_model.valuation.line_result import LineResult
from rssm_model.valuation.totals import method_totals

# A finding is listed once it is this share of the line's reserve.
_MOVEMENT = 0.02
_DISAGREEMENT = 0.15
# One ignores the claims and the others add a tail of their own, so their distance says little.
_APART_BY_DESIGN = ("expected_loss_ratio", "clark_ldf", "clark_cape_cod")
_DUST, _ROUNDING = 1e-6, 1e-5  # of the ultimate


class Finding(NamedTuple):
    kind: str
    line: str
    subject: str
    amount: float  # adverse when positive
    share: float  # of the line's reserve


COLUMNS = list(Finding._fields)


def findings(result: LineResult, movement: pd.DataFrame | None) -> list[Finding]:
    """What stands out in one line. `movement` is its bridge from the earlier valuation."""
    experience, selection, reserve = result.experience, result.selection, abs(reserve_of(result))
    size = np.abs(selection.ultimate).sum()
    dust = _DUST * size
    found = []

    def add(kind: str, amount: float, least: float, subject: str = "") -> None:
        if abs(amount) > max(least * reserve, dust):
            found.append(Finding(kind, result.line, subject, amount, amount / reserve if reserve else np.nan))

    for basis in experience.bases:
        if (amount := float((selection.ultimate - result.latest(basis)).sum())) < -_ROUNDING * size:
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
        add("development", float(earlier_experience(movement).sum()), _MOVEMENT)
        add("latest", float(over_forecast(movement).sum()), _MOVEMENT)
        add("upgrade", movement["upgrade"].sum(), 0)
        # Where the overrides in force are most of the change, they are one item, not two.
        if not np.isclose(changed := movement["judgement"].sum(), overridden, rtol=0.2):
            add("judgement_changed", changed, 0)
    if experience.premium_kind == "premium":
        resting = on_implausible_apriori(result).sum(axis=1)
        add("apriori", resting.sum(), _MOVEMENT, " / ".join(experience.segments[int(resting.argmax())]))
    methods = method_totals(result)
    methods = methods[~methods["method"].isin(_APART_BY_DESIGN)]
    # A method that is out by more than the whole reserve, while most others agree, has broken down.
    most_agree = methods["difference"].abs().median() <= _DISAGREEMENT * reserve
    if len(methods := methods[(methods["difference"].abs() <= reserve) | (not most_agree)]):
        furthest = methods.loc[methods["difference"].abs().idxmax()]
        add("methods", furthest["difference"], _DISAGREEMENT, f"{furthest['method']}/{furthest['basis']}")
    return found


def reserve_of(result: LineResult) -> float:
    """The line's unpaid amount; its IBNR if it has no paid losses."""
    return float((result.selection.ultimate - result.latest(result.experience.bases[0])).sum())


def earlier_experience(movement: pd.DataFrame) -> pd.Series:
    """How each origin that had finished earning moved, apart from anyone's decisions."""
    return _experience(movement).where(movement["new_exposure"] == 0, 0.0)


def over_forecast(movement: pd.DataFrame) -> pd.Series:
    """What each origin that was still earning cost, beyond what was forecast for it."""
    return _experience(movement).where(movement["new_exposure"] != 0, 0.0)


def _experience(movement: pd.DataFrame) -> pd.Series:
    change = movement["closing_ultimate"] - movement["opening_ultimate"]
    return change - movement[["new_exposure", "judgement", "upgrade", "not_revalued", "unexplained"]].sum(
        axis=1
    )


def on_implausible_apriori(result: LineResult) -> Floats:
    """(S, O) the IBNR of origins whose a priori is above `max_loss_ratio`.

    Losses to date can look plausible where the a priori, fitted to their projection, is not.
    """
    selection = result.selection
    implausible = (selection.apriori > result.settings.checks.max_loss_ratio) & (result.experience.priced > 0)
    return np.where(implausible, selection.ultimate - result.latest(result.lead_basis), 0.0)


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
