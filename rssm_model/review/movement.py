"""From last quarter's ultimate to this one's, a cause at a time.

The model's ultimate is linear in the booked losses and the a priori (see `Selection`). Last
quarter's inputs are replaced by this quarter's in a fixed order, and each replacement's effect is
one step, so the steps add up with nothing left over:

1. restated history   losses and premium at the earlier date, as the extracts now state them
2. new exposure       premium earned since, at the loss ratio that was forecast for it
3. experience         the losses that emerged, against those expected
4. pattern            this quarter's development factors and weights on the bases
5. a priori           this quarter's expected loss ratios
6. judgement          the change in what overrides and the choice of method add to the model
"""

import numpy as np
import pandas as pd
from scipy.interpolate import PchipInterpolator

from rssm_model.arrays import Floats
from rssm_model.review.position import KEYS, History, Position
from schemas.base import BASES, Basis

STEPS = ("restated_history", "new_exposure", "experience", "development_pattern", "apriori", "judgement")
_BOOKED = ["premium", *BASES]


def movement(
    then: Position | None,
    now: Position | None,
    restated: History | None,
    *,
    earlier: int,
    valuation: int,
    step: int,
) -> pd.DataFrame:
    """A row for each segment and origin of either valuation: the bridge, and actual against expected.

    A line may be new (`then` is None) or gone (`now` is None). `restated` is today's account of the
    month `earlier`; None if there is nothing from before then.
    """
    positions = [position.origins for position in (then, now) if position]
    keys = pd.concat([origins.loc[origins["present"], KEYS] for origins in positions])
    keys = keys.drop_duplicates().sort_values(KEYS, ignore_index=True)
    blank = positions[0].iloc[:0]
    old = _aligned(keys, then.origins if then else blank)
    new = _aligned(keys, now.origins if now else blank)
    was = _aligned(keys, restated.origins if restated else blank)[_BOOKED]
    before, after = old.pop("present") > 0, new.pop("present") > 0

    forecast = _forecast_for(keys, then, new["apriori"])
    continuing = before & after
    arrived = ~before & after & (was != 0).any(axis=1)  # with a history that last quarter did not have
    modelled = after & ~arrived
    # No earlier projection covers an origin that was still earning: today's pattern sets its expectation.
    earning = modelled & (~before | (keys["origin"] + step - 1 > earlier))

    expected, surprise = {}, 0.0
    for basis in BASES:
        emerging = _expected_emergence(keys, then, old, basis, valuation)
        to_date = (
            forecast
            * new["premium"].clip(lower=0)
            / new[f"cdf_{basis}"].where(after & (new[f"cdf_{basis}"] > 0))
        )
        expected[basis] = emerging.where(~earning, to_date.fillna(0) - was[basis]).where(modelled, 0.0)
        # Judgement raised or lowered the expectation; the model's own step leaves that out.
        to_come = old["ultimate"] - old[basis]
        model_part = ((old["model_ultimate"] - old[basis]) / to_come.where(to_come != 0)).fillna(1)
        surprise = surprise + old[f"loading_{basis}"] * (new[basis] - was[basis] - emerging * model_part)

    restated_model = _model(old, was, old["apriori"]).where(continuing, 0.0)
    exposure = (forecast * (new["premium"] - was["premium"])).where(earning, 0.0)
    on_new_pattern = _model(new, new, forecast)
    rolled_forward = on_new_pattern.where(earning, restated_model + surprise)
    excess_change = new["excess"] - old["excess"]

    whole_origin = new["model_ultimate"] - old["model_ultimate"]
    steps = pd.DataFrame(
        {
            "restated_history": (restated_model - _model(old, old, old["apriori"])).where(
                modelled, whole_origin
            ),
            "new_exposure": exposure + excess_change.where(modelled & ~before, 0.0),
            "experience": (rolled_forward - restated_model - exposure).where(modelled, 0.0)
            + excess_change.where(continuing, 0.0),
            "development_pattern": (on_new_pattern - rolled_forward).where(modelled, 0.0),
            "apriori": (_model(new, new, new["apriori"]) - on_new_pattern).where(modelled, 0.0),
            "judgement": (new["ultimate"] - new["model_ultimate"])
            - (old["ultimate"] - old["model_ultimate"]),
        }
    )
    actual = {basis: (new[basis] - was[basis]).where(after, 0.0) for basis in BASES}
    table = keys.assign(
        opening_ultimate=old["ultimate"],
        **steps,
        closing_ultimate=new["ultimate"],
        opening_unpaid=old["ultimate"] - old["paid"],
        restated_paid=was["paid"].where(after, 0.0) - old["paid"],
        closing_unpaid=new["ultimate"] - new["paid"],
        **{f"actual_{basis}": actual[basis] for basis in BASES},
        **{f"expected_{basis}": expected[basis] for basis in BASES},
    )
    for basis in BASES:
        if any(origins[basis].isna().all() for origins in positions):
            unknown = [column for column in table if column.endswith(basis)]
            table[unknown] = np.nan
    return table


def bridge(rows: pd.DataFrame) -> pd.DataFrame:
    """`movement` summed into `step`, `ultimate` and `unpaid`, from the opening to the closing figure."""
    total = rows.drop(columns=KEYS).select_dtypes("number").sum(skipna=False)
    changes = [(name, total[name], total[name]) for name in STEPS]
    changes[0] = (STEPS[0], total[STEPS[0]], total[STEPS[0]] - total["restated_paid"])
    table = pd.DataFrame(
        [
            ("opening", total["opening_ultimate"], total["opening_unpaid"]),
            ("payments", 0.0, -total["actual_paid"]),
            *changes,
            ("closing", total["closing_ultimate"], total["closing_unpaid"]),
        ],
        columns=["step", "ultimate", "unpaid"],
    )
    return table.assign(unpaid=np.nan) if table["unpaid"].isna().any() else table


def emergence(rows: pd.DataFrame, groups: pd.Series) -> pd.DataFrame:
    """`movement` summed in groups, under `name`: actual, expected and their difference (`surprise`)."""
    amounts = rows.filter(regex="^(actual|expected)_").assign(prior_development=prior_development(rows))
    for basis in BASES:
        amounts[f"surprise_{basis}"] = rows[f"actual_{basis}"] - rows[f"expected_{basis}"]
    return amounts.groupby(groups.rename("name")).sum(skipna=False).reset_index()


def prior_development(rows: pd.DataFrame) -> pd.Series:
    """The change in the ultimate of exposure that last quarter's study already covered."""
    change = rows["closing_ultimate"] - rows["opening_ultimate"] - rows["new_exposure"]
    # A segment that only changed its name leaves one row and arrives in another; the two offset.
    return change.where((rows["opening_ultimate"] != 0) | (rows["new_exposure"] == 0), 0.0)


def _aligned(keys: pd.DataFrame, origins: pd.DataFrame) -> pd.DataFrame:
    return keys.merge(origins, on=KEYS, how="left").drop(columns=KEYS).astype(float).fillna(0.0)


def _model(terms: pd.DataFrame, booked: pd.DataFrame, apriori: pd.Series) -> pd.Series:
    losses = sum(terms[f"loading_{basis}"] * booked[basis] for basis in BASES)
    return losses + terms["apriori_share"] * apriori * booked["premium"]


def _forecast_for(keys: pd.DataFrame, then: Position | None, today: pd.Series) -> pd.Series:
    """Last quarter's a priori; past its horizon its last forecast; for a new segment, today's."""
    if then is None:
        return today
    within_horizon = keys.assign(origin=keys["origin"].clip(upper=then.origins["origin"].max()))
    return within_horizon.merge(then.origins, on=KEYS, how="left")["apriori"].fillna(today)


def _expected_emergence(
    keys: pd.DataFrame, then: Position | None, old: pd.DataFrame, basis: Basis, valuation: int
) -> pd.Series:
    """What last quarter's projection added between the two dates; a monotone curve joins its ages."""
    if then is None or then.cells[f"expected_{basis}"].isna().all():
        return pd.Series(0.0, index=keys.index)
    grid = then.cells.pivot(index=KEYS, columns="age", values=f"expected_{basis}")
    ages = grid.columns.to_numpy()
    curves: Floats = grid.ffill(axis=1).bfill(axis=1).fillna(0).to_numpy()
    wanted = np.minimum(valuation + 1 - grid.index.get_level_values("origin").to_numpy(), ages[-1])
    reached = curves[:, 0].copy()
    if len(ages) > 1:
        for age in np.unique(wanted):
            reached[wanted == age] = PchipInterpolator(ages, curves[wanted == age], axis=1)(age)
    cumulative = keys.merge(pd.Series(reached, index=grid.index, name="reached").reset_index(), how="left")
    return (cumulative["reached"] - old[basis]).fillna(0.0)
