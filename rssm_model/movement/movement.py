"""From last quarter's ultimate to this one's, a cause at a time.

Last quarter's inputs are replaced by this quarter's in a fixed order, and each replacement's effect is
one step, so the steps add up with nothing left over:

1. restated history   losses and premium at the earlier date, as the extracts now state them
2. upgrade            that date valued again by this version of rssm, if another valued it
3. new exposure       premium earned since, at the loss ratio that was forecast for it
4. experience         the losses that emerged, against those expected
5. pattern            this quarter's development factors
6. a priori           this quarter's expected loss ratios
7. judgement          changes to the overrides and to `[reserves]`
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from rssm_model.grid.periods import Calendar
from rssm_model.movement.causes import Causes, causes_of
from rssm_model.movement.position import KEYS, History, Position, amounts_of, frame_by_origin
from rssm_model.valuation.line_result import LineResult
from schemas.base import BASES

STEPS = (
    "restated_history", "upgrade", "new_exposure", "experience", "development_pattern", "apriori",
    "judgement",
)  # fmt: skip
_BOOKED = ["premium", *BASES]
# A step under this share of an origin's ultimate is the rounding of floating point.
_DUST = 1e-11


@dataclass(frozen=True)
class EarlierBook:
    valuation: int
    positions: dict[str, Position]
    histories: dict[str, History]  # today's account of that date
    unfinished_lines: tuple[str, ...]
    revalued: dict[str, Position] = field(default_factory=dict)  # by this version, if another valued it
    year_end: dict[str, Position] | None = None  # at the close of the last financial year, if it was valued


def movements_of(
    results: Mapping[str, LineResult], unfinished: Collection[str], earlier: EarlierBook
) -> dict[str, pd.DataFrame]:
    """A line that failed in either valuation is neither new nor gone: it has no movement."""
    today = next(iter(results.values())).experience
    lines = sorted((results.keys() | earlier.positions.keys()) - {*unfinished, *earlier.unfinished_lines})
    return {
        line: movement(line, results.get(line), earlier, today.calendar, today.valuation) for line in lines
    }


def movement(
    line: str, result: LineResult | None, earlier: EarlierBook, calendar: Calendar, valuation: int
) -> pd.DataFrame:
    """A row for each segment and origin of either valuation: the bridge, and actual against expected.

    The line may be new, or gone (`result` is None).
    """
    stored, restated = earlier.positions.get(line), earlier.histories.get(line)
    then, year_end = earlier.revalued.get(line, stored), (earlier.year_end or {}).get(line)
    if then is not None and then.ahead is None:
        then = None  # it could not be valued again, so today's expectations stand in for its own
    today = _today(result, then, earlier.valuation) if result else None
    known = [each for each in (stored.origins if stored else None, today) if each is not None]
    keys = pd.concat(
        [each.loc[each["present"] == 1, KEYS] for each in [*known, *([year_end.origins] if year_end else [])]]
    )
    keys = keys.drop_duplicates().sort_values(KEYS, ignore_index=True)

    def aligned(table: pd.DataFrame | None, columns: list[str]) -> pd.DataFrame:
        rows = keys if table is None else keys.merge(table, on=KEYS, how="left")
        return rows.reindex(columns=columns).astype(float).fillna(0.0)

    terms = [
        "present",
        "ultimate",
        "apriori",
        "apriori_share",
        *_BOOKED,
        *(f"loading_{basis}" for basis in BASES),
    ]
    old, was = aligned(stored and stored.origins, terms), aligned(restated and restated.origins, _BOOKED)
    start = aligned(then and then.origins, [*terms, "earned", "per_period"])
    new = aligned(
        today,
        [
            "present",
            "ultimate",
            *_BOOKED,
            *Causes.__annotations__,
            "earning",
            *(f"cdf_{basis}" for basis in BASES),
        ],
    )
    before, after = old["present"] > 0, new["present"] > 0
    # An origin that arrives with a history which last quarter did not have is restated history, whole.
    followed = after & (before | ~(was != 0).any(axis=1))
    earning = followed & (~before | (new["earning"] > 0))

    change = was - old[_BOOKED]
    restatement = old["apriori_share"] * old["apriori"] * change["premium"]
    restatement += sum(old[f"loading_{basis}"] * change[basis] for basis in BASES)
    cost_then = (start["apriori"] * was["premium"]).where(
        was["premium"] > 0, start["per_period"] * start["earned"]
    )
    cost_then = (cost_then if then else old["apriori"] * was["premium"]).where(before, 0.0)
    steps = pd.DataFrame(0.0, keys.index, list(STEPS))
    steps["judgement"] = new["judgement"]
    whole_origin = new["ultimate"] - new["judgement"] - old["ultimate"]
    steps["restated_history"] = restatement.where(before, 0.0).where(followed, whole_origin)
    if line in earlier.revalued:
        steps["upgrade"] = (start["ultimate"] - old["ultimate"] - restatement).where(followed & before, 0.0)
    steps["new_exposure"] = (new["expected_cost"] - cost_then).where(earning, 0.0)
    for name in ("development_pattern", "apriori"):
        steps[name] = new[name].where(followed, 0.0)
    rounding = _DUST * (new["ultimate"].abs() + old["ultimate"].abs())
    steps = steps.where(steps.abs().gt(rounding, axis=0), 0.0)
    left = new["ultimate"] - old["ultimate"] - steps.sum(axis=1)
    steps["experience"] = left.where(left.abs() > rounding, 0.0)

    table = keys.assign(
        opening_ultimate=old["ultimate"],
        **steps,
        closing_ultimate=new["ultimate"],
        opening_unpaid=old["ultimate"] - old["paid"],
        restated_paid=was["paid"].where(after, 0.0) - old["paid"],
        closing_unpaid=new["ultimate"] - new["paid"],
        **{f"actual_{basis}": (new[basis] - was[basis]).where(after, 0.0) for basis in BASES},
    )
    months = valuation - earlier.valuation
    for basis in BASES:
        names = [f"{name}_{basis}" for name in ("expected", "matured", "emerged")]
        expected, matured, emerged = (
            column for _, column in aligned(then and then.after(months), names).items()
        )
        emerged = emerged.where(emerged > 0, 1 / new[f"cdf_{basis}"].where(new[f"cdf_{basis}"] > 0)).fillna(
            0.0
        )
        of_new_exposure = (new["expected_cost"] * emerged - cost_then * matured).where(earning, 0.0)
        run_off = (expected - start[basis]).where(start["present"] > 0, 0.0)
        table[f"expected_{basis}"] = (run_off + of_new_exposure).where(followed, 0.0)
        if any(origins[basis].isna().all() for origins in known):
            table[[column for column in table if column.endswith(basis)]] = np.nan

    developed = table["closing_ultimate"] - table["opening_ultimate"] - table["new_exposure"]
    prior_year = keys["origin"] < Calendar("year", calendar.year_end).origin_of(valuation)
    opening = aligned(year_end and year_end.origins, ["ultimate", "premium", "apriori"])
    # An underwriting year goes on earning after it has closed, and that is no development.
    earned_since = (
        opening["apriori"] * (new["premium"] - opening["premium"]) * (calendar.origin_basis == "underwriting")
    )
    to_date = (new["ultimate"] - opening["ultimate"] - earned_since).where(prior_year, 0.0)
    return table.assign(
        prior_development=(developed - table["upgrade"]).where(
            keys["origin"] + calendar.step - 1 <= earlier.valuation, 0.0
        ),
        prior_years_development=developed.where(prior_year, 0.0),
        prior_years_to_date=np.nan if earlier.year_end is None else to_date,
    )


def _today(result: LineResult, then: Position | None, earlier: int) -> pd.DataFrame:
    """Today's amounts, with the effect of each cause."""
    experience = result.experience
    columns = vars(causes_of(result, then, earlier))
    still_earning = experience.origins + len(experience.even_shares) - 1 > earlier
    columns = columns | {"earning": np.broadcast_to(still_earning, experience.premium.shape)}
    columns |= {f"cdf_{basis}": pattern.cdf for basis, pattern in result.developed.items()}
    return amounts_of(result).merge(frame_by_origin(experience, experience.origins, columns))


def bridge(rows: pd.DataFrame) -> pd.DataFrame:
    """`movement` summed into `step`, `ultimate` and `unpaid`, from the opening to the closing figure."""
    total = rows.drop(columns=KEYS).select_dtypes("number").sum(skipna=False)
    changes = [(name, total[name], total[name]) for name in STEPS if name != "upgrade" or rows[name].any()]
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


def actual_and_expected(rows: pd.DataFrame, groups: pd.Series) -> pd.DataFrame:
    """`movement` summed in groups, under `name`: actual, expected and their difference (`surprise`)."""
    amounts = rows.filter(regex="^(actual|expected)_").assign(prior_development=rows["prior_development"])
    for basis in BASES:
        amounts[f"surprise_{basis}"] = rows[f"actual_{basis}"] - rows[f"expected_{basis}"]
    return amounts.groupby(groups.rename("name")).sum(skipna=False).reset_index()


def prior_development(rows: pd.DataFrame) -> pd.Series:
    """The change in the ultimate of origins that had closed by the earlier date, apart from an upgrade."""
    return rows["prior_development"]
