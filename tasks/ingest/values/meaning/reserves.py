"""A closed or long-silent claim has no reserve left, and reserves do not only grow."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from rssm_model.arrays import Flags, Floats, Ints
from schemas.contracts import NO_DATE
from tasks.ingest.findings import counted, quoted, some
from tasks.ingest.text.vocabulary import CLOSED
from tasks.ingest.values.meaning.marks import doubt_marks
from tasks.ingest.values.meaning.sample import CENT, LABEL, Sample, groups, paid_parts, starts

_LEAST_CLAIMS = 3  # whose reserves come to nothing, which hardly happens by chance
_MOST_TRIED = 200  # claims on which every choice of labels is tried
_LONG_SILENCE = 3 * 365  # days
_LEAST_STALE = 20  # claims, or movements, below which reserves that never fall prove nothing


@dataclass(frozen=True)
class Claims:
    """C claims, of which the `quiet` ones are the likeliest to be finished."""

    of_row: Ints
    quiet: Flags
    slack: float  # the share of a claim's movements that may be left, and count as nothing

    @classmethod
    def of(cls, sample: Sample) -> "Claims":
        claim, has_ids = groups(sample.claim), "claim_id" in sample.rows
        last = np.append(starts(claim)[1:], True)
        day = sample.rows["transaction_date" if has_ids else "accident_date"].to_numpy()[last]
        # Without ids a "claim" may be a month's accidents, of which a few stay open for long.
        return cls(claim, day <= np.quantile(day, 0.5 if has_ids else 0.3), 0.001 if has_ids else 0.02)

    def sums(self, values: Floats) -> Floats:
        return np.bincount(self.of_row, values, len(self.quiet))

    def run_off(self, case: Floats, gross: Floats | None = None) -> Flags:
        """The claims that have had a reserve, and have none left. `gross` is the size of each movement."""
        return self.is_nil(self.sums(case), self.sums(np.abs(case) if gross is None else gross))

    def is_nil(self, left: Floats, moved: Floats) -> Flags:
        return (moved > 0) & (np.abs(left) <= 2 * CENT + self.slack * moved)

    def mended(self, case: Floats, other: Floats, gross: Floats | None = None) -> int:
        """How many quiet claims run off in the other reading only; 0 unless most that it changes do."""
        before, after = self.run_off(case), self.run_off(other, gross)
        changed = self.quiet & (np.abs(self.sums(other - case)) > CENT)
        gained, lost = (after & ~before & self.quiet).sum(), (before & ~after).sum()
        return int(gained) if gained >= max(_LEAST_CLAIMS, changed.sum() / 3, 5 * lost) else 0


def doubt_signs(sample: Sample) -> None:
    """Reserves run off once the rows with some labels are negative, or are left out."""
    for header in sample.unread(LABEL):
        claims, case, column = Claims.of(sample), sample.values("case_change"), sample.rows[LABEL + header]
        for weight in (-1.0, 0.0):
            marks = _best_marks(claims, case, column.array, weight)
            marked = column.isin(marks).to_numpy()
            if marks and (count := claims.mended(case, np.where(marked, weight * case, case))):
                # A payment that releases a reserve is no reversal, and no book reverses most of its payments.
                paid = np.abs(sample.values("paid"))
                is_paying = (
                    2 * paid[marked & (case != 0)].sum() > paid[marked].sum()
                    or 2 * paid[marked].sum() > paid.sum()
                )
                doubt_marks(
                    sample, header, marks,
                    f"{counted(count, 'quiet claim')} keep a reserve that comes to nothing once {{rows}} are "
                    + ("negative" if weight else "left out"),
                    void=not weight,
                    case_only=bool(weight) and is_paying,
                )  # fmt: skip
                break


def _best_marks(claims: Claims, case: Floats, column: pd.Categorical, weight: float) -> list[str]:
    """The fewest labels that, with this weight on their rows, leave most quiet claims without a reserve."""
    tried = np.flatnonzero(claims.quiet & ~claims.run_off(case) & (claims.sums(np.abs(case)) > 0))
    codes = np.unique(column.codes[case != 0])
    if len(tried) < _LEAST_CLAIMS or len(codes) < 2:
        return []
    tried = tried[:: -(-len(tried) // _MOST_TRIED)]
    net, gross = (
        np.array([claims.sums(values * (column.codes == code))[tried] for code in codes])
        for values in (case, np.abs(case))
    )  # (labels, claims)
    chosen = (np.arange(1, 2 ** len(codes) - 1)[:, None] >> np.arange(len(codes))) & 1
    weights = np.where(chosen, weight, 1.0)
    merit = claims.is_nil(weights @ net, np.abs(weights) @ gross).sum(axis=1)
    # Turning every sign round runs off as well, but a claim's first reserve is positive.
    opening = np.flatnonzero(case)[starts(claims.of_row[case != 0])]
    firsts = np.bincount(column.codes[opening], np.sign(case[opening]), codes.max() + 1)[codes]
    merit = merit * (weights @ firsts > 0)
    best = np.lexsort((chosen.sum(axis=1), -merit))[0]
    return list(column.categories[codes[chosen[best] == 1]]) if merit[best] else []


def doubt_drawing_down(sample: Sample) -> None:
    """Reserves run off once payments, or some kinds of them, lower the reserve with no row of their own."""
    claims, case = Claims.of(sample), sample.values("case_change")
    parts = {name: part for name, part in paid_parts(sample.rows).items() if part.any()}
    choices = [names for count in range(len(parts), 0, -1) for names in combinations(parts, count)][:64]
    best, lines, chosen = 0, list[str](), tuple[str, ...]()
    for names in choices:
        drawn, counts = np.sum([parts[name] for name in names], axis=0), {}
        gains = (
            claims.run_off(case - drawn, np.abs(case) + np.abs(drawn)) & ~claims.run_off(case) & claims.quiet
        )
        for line in sample.rows["line"][gains[claims.of_row]].unique():
            own = drawn * (sample.rows["line"] == line).to_numpy()
            counts[line] = claims.mended(case, case - own, np.abs(case) + np.abs(own))
        if sum(counts.values()) > best:
            best, lines, chosen = sum(counts.values()), [line for line in counts if counts[line]], names
    if not best:
        return
    value = True if len(chosen) == len(parts) else list(chosen)
    # A line that is too small to show it is taken to be kept as the others are.
    sound = sample.rows["line"][
        (claims.run_off(case) & (claims.sums(sample.values("paid")) != 0))[claims.of_row]
    ]
    apart = {line for line, count in sound.value_counts().items() if count > 3 * _LEAST_CLAIMS} - set(lines)
    lines = [line for line in sample.whole["line"].cat.categories if line not in apart]

    def change(rows: pd.DataFrame) -> pd.DataFrame:
        own = paid_parts(rows)
        drawn = np.sum([own[name] for name in chosen], axis=0) * rows["line"].isin(lines).to_numpy()
        return rows.assign(case_change=rows["case_change"].fillna(0.0) - drawn)

    kinds = "" if value is True else f" as {some(map(quoted, chosen))}"
    sample.doubt(
        "payments_reduce_case",
        f"the reserves in {sample.header('case_change')} do not run off. On {counted(best, 'quiet claim')} "
        f"the reserve that is left equals what was paid{kinds}",
        "each payment lowers the reserve with no row of its own",
        change,
        {"payments_reduce_case": dict.fromkeys(lines, value) if apart else value},
        {"payments_reduce_case": False},
    )


def mention_stale_reserves(sample: Sample) -> None:
    """What is left when no other reading mends the reserves."""
    rows, is_moves = sample.rows, "case_change" in sample.rows
    case = sample.values("case_change" if is_moves else "case")
    if "reported" in rows and "case" not in rows and not is_moves:
        case = sample.values("reported") - sample.values("paid")
    claim, day = groups(sample.claim), rows["transaction_date" if is_moves else "evaluation_date"].to_numpy()
    last = np.append(starts(claim)[1:], True)
    left = np.bincount(claim, case) if is_moves else case[last] * (day[last] == day.max())
    finished = _closed(rows)[last] | (is_moves & (day[last] < day.max() - _LONG_SILENCE))
    stale = finished & (left > 1)
    if (
        "claim_id" in rows
        and stale.sum() >= max(_LEAST_STALE, finished.sum() / 2)
        and left[stale].sum() > 0.1 * np.abs(left).sum()
    ):
        found = (
            f"{stale.sum() / finished.sum():.0%} of the claims that are closed, or long silent, "
            f"still hold a reserve, which is {left[stale].sum() / np.abs(left).sum():.0%} of all reserves"
        )
    elif is_moves and (case > 0).sum() >= _LEAST_STALE and not (case < 0).any() and np.ptp(day) > 2 * 365:
        found = "the case reserves only ever grow"
    elif (
        getattr(sample.layout.source, "payments_reduce_case", None)
        and -left[left < -1].sum() > 0.02 * np.abs(left).sum()
        and "claim_id" in rows
    ):
        found = f"with payments taken off, {counted((left < -1).sum(), 'claim')} hold a negative reserve"
    else:
        return
    sample.findings.warn(
        "stale_reserves",
        f"{sample.name}: {found}. Check that the column of case reserves holds "
        f"{'signed movements, not balances' if is_moves else 'what is outstanding, not what was incurred'}, "
        "and that the extract has the rows that release them.",
    )


def _closed(rows: pd.DataFrame) -> Flags:
    closed = rows["closed_date"].to_numpy() != NO_DATE if "closed_date" in rows else np.zeros(len(rows), bool)
    if "status" in rows and isinstance(rows["status"].dtype, pd.CategoricalDtype):
        closed |= (
            rows["status"].isin(list(filter(CLOSED.fullmatch, rows["status"].cat.categories))).to_numpy()
        )
    return closed


def reserve_labels(claims: Claims, amounts: Floats, column: pd.Categorical) -> list[str]:
    """The fewest labels whose rows run off on most quiet claims, as case reserves do."""
    best, found = max(_LEAST_CLAIMS - 1, claims.quiet.sum() / 2), tuple[int, ...]()
    codes = range(len(column.categories))
    net, gross = (
        np.array([claims.sums(values * (column.codes == code))[claims.quiet] for code in codes])
        for values in (amounts, np.abs(amounts))
    )  # (labels, claims)
    for chosen in (each for count in range(1, min(len(codes), 4)) for each in combinations(codes, count)):
        if (
            merit := claims.is_nil(net[list(chosen)].sum(axis=0), gross[list(chosen)].sum(axis=0)).sum()
        ) > best:
            best, found = merit, chosen
    return [column.categories[code] for code in found]
