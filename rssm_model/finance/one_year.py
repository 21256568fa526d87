"""One-year risk: how far the estimate of the ultimate may move in the next twelve months."""

import numpy as np

from rssm_model.arrays import Floats, divide
from rssm_model.triangles.experience import latest_position, latest_values
from rssm_model.triangles.factors import steps_of, volume_weighted
from rssm_model.triangles.totals import line_total
from rssm_model.uncertainty.mack import sigma_squared
from rssm_model.valuation.line_result import LineResult

CAPITAL_LEVEL = 0.995


def merz_wuthrich(triangle: Floats, steps: int = 1, share: Floats | float = 1.0) -> float:
    """The standard error of the chain ladder's claims development result over the next `steps` diagonals.

    It is Merz and Wüthrich's (2008) linear formula at one step, and Mack's once the triangle has run off.
    A new link ratio moves its own origin's ultimate U, and through the factor, those of the younger ones:

        variance = Σ over ages of σ² / f² × (Σ w² / C + (Σ w)² / V),   w = U + younger U × C / (V + Σ C)

    C is what each new link ratio starts from, and V the volume behind the factor today. `share` (O,) is
    the part of each origin that is earned. The result is NaN if no age has two link ratios.
    """
    factors = volume_weighted(triangle)
    sigma2 = sigma_squared(triangle[None], factors[None])[0]
    ahead = np.arange(len(factors)) - latest_position(triangle)[:, None]  # (O, A − 1)
    growth = np.pad(np.where(ahead >= 0, factors, 1.0), ((0, 0), (1, 0)), constant_values=1).cumprod(axis=1)
    projected = np.abs(latest_values(triangle))[:, None] * growth
    ultimate, new = projected[:, -1] * share, (ahead >= 0) & (ahead < steps)
    start, volume = projected[:, :-1] * new, steps_of(triangle)[0].sum(axis=0)
    weight = new * ultimate[:, None] + (ultimate @ (ahead >= steps)) * divide(
        start, volume + start.sum(axis=0)
    )
    variance = divide(weight**2, start).sum(axis=0) + divide(weight.sum(axis=0) ** 2, volume)
    return float(np.sqrt((sigma2 / factors**2 * variance).sum())) if len(factors) else np.nan


def one_year_figures(result: LineResult) -> dict[str, float]:
    """Merz and Wüthrich's and Mack's standard errors, and the share of our range that shows within a year.

    That share is the ratio of the two. Where they are unknown, it is the root of the share of the unpaid
    amount that is paid within the year, as if each payment were equally uncertain.
    """
    experience = result.experience.square()
    origins = ~experience.is_prior
    triangle = line_total(experience.uncapped[experience.bases[0]])[origins]
    one_year, run_off = (
        merz_wuthrich(triangle, steps, experience.earned_share[origins])
        for steps in (experience.calendar.per_year, len(experience.ages))
    )
    share, flows = 1.0, result.cash_flows
    if run_off > 0:
        share = one_year / run_off
    elif flows and flows.by_origin is not None and flows.ends is not None:
        payments = np.abs(flows.by_origin).sum(axis=(0, 1))
        share = float(
            np.sqrt(divide(payments[flows.ends <= experience.valuation + 12].sum(), payments.sum(), 1.0))
        )
    return {"merz_wuthrich": one_year, "mack": run_off, "share_in_one_year": min(share, 1.0)}
