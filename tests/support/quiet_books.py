"""Books without noise, built month by month, whose true ultimate is known at any valuation."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from rssm_model.grid.periods import Calendar
from rssm_model.triangles import build_experience

FIRST = 12 * 2015


def paid_share(months, length=48):
    return 1 - (1 - np.clip(months, 0, length) / length) ** 3


def reported_share(months):
    return paid_share(months, 20)


def december(year):
    return 12 * year + 11


@dataclass(frozen=True)
class QuietBook:
    """Each accident month costs `cost(month)` on premium `premium(month)`, times its segment's size."""

    cost: object = lambda month: 100.0 + 0 * month
    premium: object = lambda month: 160.0 + 0 * month
    first: int = FIRST
    segments: dict = field(default_factory=lambda: {(): 1.0})
    shares: dict = field(default_factory=lambda: {"paid": paid_share, "reported": reported_share})

    def months(self, valuation):
        return np.arange(self.first, valuation + 1)

    def unpaid(self, valuation):
        months = self.months(valuation)
        left = self.cost(months) * (1 - self.shares["paid"](valuation + 1 - months))
        return left.sum() * sum(self.segments.values())

    def at(self, valuation, calendar=Calendar(), evaluations=None, by_month=True, history_from=None, **more):  # noqa: B008
        """As transactions give it, unless `evaluations` lists the months at whose end it is seen."""
        months = self.months(valuation)
        origin = calendar.origin_of(months)
        if evaluations is None:
            evaluations = np.arange(valuation, origin[0] - 1, -min(calendar.development_step, 3))
        starts, seen = np.unique(origin), np.array(evaluations)
        cells = pd.DataFrame({"origin": np.repeat(starts, len(seen)), "month": np.tile(seen, len(starts))})
        for basis, share in self.shares.items():
            emerged = share(seen + 1 - months[:, None])
            if history_from:
                emerged = np.maximum(emerged - share(history_from - months[:, None]), 0)
            cells[basis] = ((origin == starts[:, None]) * self.cost(months) @ emerged).ravel()
        cells = cells.assign(age=cells.pop("month") + 1 - cells["origin"]).query("age > 0")
        earning = pd.DataFrame({"origin": origin, "month": months, "earned_premium": self.premium(months)})
        premium = earning.groupby("origin", as_index=False)["earned_premium"].sum()
        levels = ["segment"] * len(next(iter(self.segments)))

        def for_segments(table):
            amounts = [name for name in ("paid", "reported", "earned_premium") if name in table]
            parts = [
                table.assign(**dict(zip(levels, path, strict=True)), **(table[amounts] * size))
                for path, size in self.segments.items()
            ]
            return pd.concat(parts, ignore_index=True)

        return build_experience(
            "Line",
            for_segments(cells),
            for_segments(premium),
            levels=levels,
            calendar=calendar,
            valuation=valuation,
            earning=for_segments(earning) if by_month else None,
            history_from=history_from,
            **more,
        )


def unpaid_of(study, ultimate=None):
    from rssm_model.triangles.experience import latest_values

    ultimate = study.selection.ultimate if ultimate is None else ultimate
    return (ultimate - latest_values(study.experience.booked["paid"])).sum()
