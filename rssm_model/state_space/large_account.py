"""Large-account rating: how far an account's own losses should move it from its exposure cost.

The response is developed losses over exposure cost, weighted by exposure cost over CDF. The model is
account + account × walk with no intercept, so the complement of credibility is the exposure cost.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from sklearn.base import clone

from rssm_model.arrays import Floats
from rssm_model.notes import Note
from rssm_model.state_space.estimator import RSSM
from rssm_model.state_space.frame_terms import numbers, require_columns
from schemas.refusal import Refusal


@dataclass(frozen=True)
class AccountRating:
    table: pd.DataFrame  # period, exposure_cost, developed_losses, observed, factor, rated_cost
    penalty: float  # the portfolio's, rescaled to this account
    notes: tuple[Note, ...]


@dataclass(frozen=True)
class AccountRater:
    """What a portfolio has taught about credibility.

    Frames have a row for each `period` with `exposure_cost`, `losses` and optionally `cdf`; a
    portfolio also has `account`. A row whose losses are NaN is a period to rate.
    """

    model: RSSM
    weight: float  # of the portfolio

    @classmethod
    def learn(cls, portfolio: pd.DataFrame, power: float = 1.6) -> "AccountRater":
        require_columns(portfolio, ["account"])
        ratio, weight = _experience(portfolio)
        model = RSSM(segments=["account"], intercept=False, shared_changes=False, power=power, repeats=3)
        # Accounts differ from each other far more than from year to year, which one penalty cannot express.
        model.set_params(walk_penalty=(1, 3, 10))
        model.fit(portfolio, ratio, weight)
        if portfolio["account"][weight > 0].nunique() < 2 or model.cv_["deviance"].isna().any():
            raise Refusal("The portfolio is too small to learn from. Give it several accounts and periods.")
        return cls(model, float(weight.sum()))

    def rate(self, account: pd.DataFrame) -> AccountRating:
        """Without a period to rate, the next one is added, with a factor and no cost."""
        ratio, weight = _experience(account)
        # The deviance is a mean, so the same penalty would weigh far less against one account's total.
        penalty = self.model.penalty_ * self.weight / weight.sum()
        learned = {"momentum": self.model.momentum_, "walk_penalty": self.model.walk_penalty_}
        model = clone(self.model).set_params(**learned, penalty=penalty, repeats=1)
        rows = account.assign(account="")
        model.fit(rows, ratio, weight)
        table = account[["period", "exposure_cost"]].assign(
            developed_losses=ratio * account["exposure_cost"], observed=ratio, factor=model.predict(rows)
        )
        if account["period"].max() == account["period"][weight > 0].max():
            table = pd.concat(
                [table, model.forecast().rename(columns={"forecast": "factor"})[["period", "factor"]]]
            )
        table = table.assign(rated_cost=table["factor"] * table["exposure_cost"])
        notes = (*self.model.notes_, *model.notes_)
        return AccountRating(table.sort_values("period", ignore_index=True), penalty, notes)


def _experience(frame: pd.DataFrame) -> tuple[Floats, Floats]:
    """Each row's ratio of developed losses to exposure cost, and its weight."""
    require_columns(frame, ["period", "exposure_cost"])
    if "losses" not in frame or frame["losses"].isna().all():
        raise Refusal("No row has losses. Give them in a column `losses`, as 0 where there were none.")
    known = frame["losses"].notna().to_numpy()
    cost, losses, cdf = numbers(frame, "exposure_cost"), frame["losses"].to_numpy(float), np.ones(len(frame))
    if "cdf" in frame:
        cdf[known] = numbers(frame[known], "cdf")
    if (cost <= 0).any() or (cdf <= 0).any() or (losses < 0).any():
        raise Refusal("exposure_cost and cdf must be positive, and losses not negative.")
    return losses * cdf / cost, np.where(known, cost / cdf, 0.0)
