"""From last quarter's ultimate to this one's, a cause at a time.

1. restated history   losses and premium at the earlier date, as the extracts now state them
2. upgrade            that date valued again by this version of rssm, if another valued it
3. new exposure       premium earned since, at the loss ratio that was forecast for it
4. experience         the losses that emerged less those expected, times their weight in the ultimate
5. pattern            this quarter's development factors or a method's own, and the weights of the bases
6. a priori           this quarter's expected loss ratios
7. judgement          today's data with today's choices, less the same with last quarter's

Each is computed: steps 3 to 6 for each part of the loss, in `causes`. What they leave is `not_revalued` if
last quarter cannot be valued as this one is, and otherwise `unexplained`.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
import pandas as pd

from rssm_model.grid.periods import Calendar, last_day
from rssm_model.movement.causes import causes_of, restated_by
from rssm_model.movement.judgement import Judgement, as_judged
from rssm_model.movement.position import KEYS, History, Position, frame_by_origin
from rssm_model.notes import Note
from rssm_model.valuation.line_result import LineResult
from schemas.base import BASES

STEPS = (
    "restated_history", "upgrade", "new_exposure", "experience", "development_pattern", "apriori",
    "judgement", "not_revalued", "unexplained",
)  # fmt: skip
_SHOWN_IF_ANY = ("upgrade", "not_revalued", "unexplained")
_BOOKED = ["premium", *BASES]
_TERMS = [
    "present",
    "ultimate",
    "apriori",
    "apriori_share",
    *_BOOKED,
    *(f"loading_{basis}" for basis in BASES),
]
# A step under this share of an origin's ultimate is the rounding of floating point.
_DUST = 1e-9


@dataclass(frozen=True)
class EarlierBook:
    valuation: int
    positions: dict[str, Position]
    histories: dict[str, History]  # today's account of that date
    unfinished_lines: tuple[str, ...]
    revalued: dict[str, Position] = field(default_factory=dict)  # by this version, if another valued it
    year_end: dict[str, Position] | None = None  # at the close of the last financial year, if it was valued
    recut: dict[str, Position] = field(default_factory=dict)  # in today's parts, if it had others
    not_revalued: dict[str, str] = field(default_factory=dict)  # why, where either was needed and failed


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
    revalued, year_end = earlier.revalued.get(line, stored), (earlier.year_end or {}).get(line)
    then = earlier.recut.get(line, revalued)
    judgement = Judgement.read(then.judgement) if then else None
    comparable = line not in earlier.not_revalued and (then is None or judgement is not None)
    today = None
    if result:
        experience, judged = result.experience, as_judged(result, judgement) if comparable else result
        columns = causes_of(judged, then, restated, earlier.valuation, by_part=comparable)
        columns |= {basis: result.latest(basis) for basis in BASES}
        columns |= {
            "present": experience.present,
            "premium": experience.premium,
            "ultimate": result.selection.ultimate,
        }
        columns["choices"] = result.selection.ultimate - judged.selection.ultimate
        today = frame_by_origin(experience, experience.origins, columns)
    known = [each for each in (stored.origins if stored else None, today) if each is not None]
    keys = pd.concat(
        [each.loc[each["present"] == 1, KEYS] for each in [*known, *([year_end.origins] if year_end else [])]]
    )
    keys = keys.drop_duplicates().sort_values(KEYS, ignore_index=True)

    def aligned(table: pd.DataFrame | None, columns: list[str]) -> pd.DataFrame:
        rows = keys if table is None else keys.merge(table, on=KEYS, how="left")
        return rows.reindex(columns=columns).astype(float).fillna(0.0)

    old, was = aligned(stored and stored.origins, _TERMS), aligned(restated and restated.origins, _BOOKED)
    expected = [f"expected_{basis}" for basis in BASES]
    new = aligned(today, ["present", "ultimate", "choices", *_BOOKED, *STEPS, *expected])
    before, after = old["present"] > 0, new["present"] > 0
    # An origin that arrives with a history which last quarter did not have is restated history, whole.
    followed = after & (before | ~(was != 0).any(axis=1))

    steps = new[list(STEPS)].copy()
    versions = [aligned(each and each.origins, _TERMS) for each in (stored, revalued, then)]
    for step, (first, second) in zip(("upgrade", "judgement"), pairwise(versions), strict=True):
        restatement = restated_by(first, second)
        steps["restated_history"] += restatement
        steps[step] += second["ultimate"] - first["ultimate"] - restatement
    steps = steps.where(followed, 0.0, axis=0)
    steps["restated_history"] += (new["ultimate"] - new["choices"] - old["ultimate"]).where(~followed, 0.0)
    steps["judgement"] += new["choices"]
    left = new["ultimate"] - old["ultimate"] - steps.sum(axis=1)
    steps["unexplained" if comparable else "not_revalued"] = left
    steps = steps.where(steps.abs().gt(_DUST * (new["ultimate"].abs() + old["ultimate"].abs()), axis=0), 0.0)

    table = keys.assign(
        opening_ultimate=old["ultimate"],
        **steps,
        closing_ultimate=new["ultimate"],
        opening_unpaid=old["ultimate"] - old["paid"],
        restated_paid=was["paid"].where(after, 0.0) - old["paid"],
        closing_unpaid=new["ultimate"] - new["paid"],
        **{f"actual_{basis}": (new[basis] - was[basis]).where(after, 0.0) for basis in BASES},
        **new[expected].where(followed, 0.0, axis=0),
    )
    if not comparable and then and then.ahead is None and not then.several_parts:
        table[expected] = np.nan
    for basis in BASES:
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
        opening_premium=old["premium"],
        closing_premium=new["premium"],
    )


def movement_notes(rows: pd.DataFrame, result: LineResult, earlier: EarlierBook) -> list[Note]:
    """What people changed in a line, and what its bridge cannot put down to a cause."""
    line, day, notes = result.line, last_day(earlier.valuation), []
    total = {step: float(rows[step].sum()) for step in STEPS}
    if (changes := judgement_changes(result, earlier)) and rows["judgement"].any():
        message = (
            f"Judgement since {day} moves the ultimate by {total['judgement']:+,.0f}: {'; '.join(changes)}."
        )
        notes.append(Note("judgement_changed", message, "info", line, total["judgement"]))
    if line in earlier.not_revalued or rows["not_revalued"].any():
        why = earlier.not_revalued.get(line, "another version of rssm valued it").rstrip(".")
        message = (
            f"The valuation of {day} could not be made again as this one is: {why}. So "
            f"{total['not_revalued']:+,.0f} of the change in the ultimate is not split between upgrade, "
            "pattern, a priori and judgement."
        )
        notes.append(Note("not_revalued", message, "warning", line, total["not_revalued"]))
    if np.abs(rows["unexplained"]).sum() >= 0.5:
        message = (
            f"{total['unexplained']:+,.0f} of the change in the ultimate since {day} is explained by no "
            "step of the bridge. It is not experience; movement.csv shows the origins."
        )
        notes.append(Note("bridge_unexplained", message, "warning", line, total["unexplained"]))
    return notes


def judgement_changes(result: LineResult, earlier: EarlierBook) -> list[str]:
    """Each choice that was made, changed or withdrawn since the earlier valuation, in words."""
    position = earlier.revalued.get(result.line, earlier.positions.get(result.line))
    then = Judgement.read(position.judgement) if position else None
    return Judgement.of(result).changes_since(then) if then else []


def bridge(rows: pd.DataFrame) -> pd.DataFrame:
    """`movement` summed into `step`, `ultimate` and `unpaid`, from the opening to the closing figure."""
    total = rows.drop(columns=KEYS).select_dtypes("number").sum(skipna=False)
    changes = [
        (name, total[name], total[name]) for name in STEPS if name not in _SHOWN_IF_ANY or rows[name].any()
    ]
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
