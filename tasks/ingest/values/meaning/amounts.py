"""An unread column of amounts, beside one that is read, has been accounted for."""

from collections.abc import Collection, Mapping
from itertools import combinations, product

import numpy as np
import pandas as pd

from rssm_model.arrays import Floats
from tasks.ingest.doubts import as_typed
from tasks.ingest.findings import quoted, some
from tasks.ingest.text.vocabulary import senses
from tasks.ingest.values.meaning.reserves import Claims
from tasks.ingest.values.meaning.sample import (
    CENT,
    NUMBER,
    Sample,
    groups,
    holds_balances,
    starts,
    steps,
    time_in,
)

_COSTS = {"paid", "reported", "case", "recovery", "expense", "amount", "movement"}
_NO_COST = {"not money", "descriptive", "no cost", "premium"}
_LEAST_ROWS = 10
_MOST_ROWS = 2000  # on which sums of columns are compared
_MOST_TERMS, _MOST_COLUMNS = 4, 12


def account_for_amounts(sample: Sample) -> None:
    numbers = {header: np.nan_to_num(column.to_numpy()) for header, column in sample.unread(NUMBER).items()}
    numbers = {header: column for header, column in numbers.items() if ((column != 0) & (column != 1)).any()}
    if not numbers:
        return
    is_claims = sample.layout.source.layout not in ("earned", "policies")
    if not is_claims:
        _doubt_net_premium(sample, numbers)
    could_count = _could_be_a_cost if is_claims else _could_be_premium
    suspects = {header: column for header, column in numbers.items() if could_count(header, column, sample)}
    for header in _explained(suspects, sample) if suspects else ():
        del suspects[header]
    if suspects and is_claims and "paid" in sample.rows:
        for header in [*_mention_reserves(sample, suspects), *_doubt_part_of_paid(sample, suspects)]:
            suspects.pop(header, None)
    if suspects:
        sums = {header: float(sample.whole[NUMBER + header].sum()) for header in suspects}
        listed = some(f"{quoted(header)} ({total:,.0f} in all)" for header, total in sums.items())
        sample.findings.warn(
            "unused_amounts",
            f"{sample.name} has amounts that were not read: {listed}. Under `columns`, an amount may be a "
            "list of headers to add up, with a minus before any to subtract; take care that none of them "
            "already includes another. If these are no part of the study, set "
            f"{sample.layout.setting(as_typed(sample.ignoring(*suspects)))}.",
            amount=max(map(abs, sums.values())),
        )


def _movements(values: Floats, sample: Sample) -> Floats:
    return steps(values, sample.claim) if holds_balances(sample.layout) else values


def _rank_correlation(one: np.ndarray, other: np.ndarray) -> float:
    if len(one) < _LEAST_ROWS or not (np.ptp(one) and np.ptp(other)):
        return 0.0
    return float(np.corrcoef(pd.Series(one).rank(), pd.Series(other).rank())[0, 1])


def _moves_with(one: Floats, other: Floats) -> bool:
    """Whether the two are large together, by four standard errors, in the rows that have both."""
    both = (one != 0) & (other != 0)
    return _rank_correlation(np.abs(one[both]), np.abs(other[both])) > max(0.3, 4 / np.sqrt(both.sum() + 1))


def _could_be_a_cost(header: str, column: Floats, sample: Sample) -> bool:
    """Its header says so, or it behaves as money does and as no code, count or attribute of a claim does."""
    if (said := senses(header)) & (_COSTS | _NO_COST):
        return not said & _NO_COST
    rows, claim, time = sample.rows, sample.claim, time_in(sample.rows)
    moves, read = (
        _movements(column, sample),
        [_movements(sample.values(name), sample) for name in sample.amounts],
    )
    filled, sizes = column != 0, np.abs(moves[moves != 0])
    if not time or len(np.unique(sizes)) < _LEAST_ROWS or sizes.sum() < 0.01 * np.abs(read[0]).sum():
        return False
    if column[filled].std() < 0.1 * abs(column[filled].mean()):
        return False  # serial numbers are all of a size
    several = (np.bincount(claim) > 1) & (np.bincount(claim, filled) > 0)
    changes = np.bincount(claim, (steps(column, claim) != 0) & ~starts(claim)) > 0
    if several.sum() >= 3 and changes[several].mean() < 0.2:
        return False
    began, now = rows[sample.layout.anchor].to_numpy(), rows[time].to_numpy()
    clocks = [began, now, now - began, rows.index.to_numpy()]
    if any(abs(_rank_correlation(column[filled], clock[filled])) > 0.98 for clock in clocks):
        return False
    if any(_moves_with(moves, each) for each in read):
        return True
    # Costs come with payments, or in rows of their own. Unlike serial numbers they are skewed, or small.
    with_reserves = (read[0] == 0) & np.any(read, axis=0)
    is_placed = with_reserves[moves != 0].mean() <= with_reserves.mean() / 4
    is_skewed, is_small = sizes.mean() > 1.15 * np.median(sizes), sizes.sum() < np.abs(read[0]).sum()
    in_cents = np.mean(sizes % 1 > 0) > 0.5 and np.allclose(sizes, sizes.round(2), rtol=0)
    return bool(
        (is_placed and (is_skewed or (is_small and np.mean(moves == 0) > 0.2))) or (in_cents and is_small)
    )


def _could_be_premium(header: str, column: Floats, sample: Sample) -> bool:
    """Commission, tax and sums insured stand on every row. Premium that is returned or added is on some."""
    if (said := senses(header)) & (_COSTS | _NO_COST):
        # Written beside earned is another view of the same premium, and losses are the claims' business.
        return said & {"earned", "written", "net", *_NO_COST} == {"premium"}
    premium = np.abs(sample.values(sample.amounts[0]))
    is_within = (np.abs(column) <= premium + CENT).all()
    return bool(np.mean(column == 0) > 0.2 and is_within and _moves_with(column, premium))


def _doubt_net_premium(sample: Sample, numbers: dict[str, Floats]) -> None:
    """Beside the premium that was read stands a larger one, of which it is a reinsured book's share."""
    name, layout = sample.amounts[0], sample.layout
    ours, said = sample.values(name), senses(layout.header_for(name))
    claims = [str(each) for source in layout.siblings for each in source.columns.values()]
    if "premium" not in name or "gross" in said or any("net" in senses(each) for each in claims):
        return
    for header, theirs in numbers.items():
        both, other = (ours > 0) & (theirs > 0), senses(header)
        if (
            both.sum() < 3
            or other & {"no cost", "net", *_COSTS}
            or other & {"earned", "written"} - senses(name)
        ):
            continue
        share = ours[both] / theirs[both]
        is_fixed = np.ptp(share) < 0.002 and 0.3 < share[0] < 0.9 and len(np.unique(ours)) > 3
        if is_fixed or ("net" in said and "premium" in other and share.mean() < 0.999):
            sample.doubt(
                "net_premium",
                f"the column {sample.header(name)} is {share.mean():.0%} of {quoted(header)}, "
                "which was not read",
                "it is net of reinsurance and the claims are gross",
                lambda rows, header=header: rows.assign(**{name: rows[NUMBER + header]}),  # type: ignore[misc]
                {"columns": layout.source.columns | {name: header}},
                sample.ignoring(header),
                stop=False,
            )
            del numbers[header]
            return


def _mention_reserves(sample: Sample, suspects: dict[str, Floats]) -> list[str]:
    """Where only paid was read, the columns that may hold the case reserves or the reported losses."""
    layout, is_moves = sample.layout, sample.layout.source.layout == "transactions"
    unread = {"reported", "case", "case_change"} & set(layout.optional) - layout.source.columns.keys()
    if not unread or {"reported", "case", "case_change"} & set(sample.rows):
        return []
    for header, column in suspects.items() if is_moves and "case_change" in unread else ():
        claims = Claims.of(sample)
        if (claims.run_off(column) & claims.quiet).sum() > max(2, claims.quiet.sum() / 2):
            sample.doubt(
                "reported_not_read",
                f"only paid was read, though the column {quoted(header)} runs off on most quiet claims",
                "it is the change in case reserves",
                lambda rows, header=header: rows.assign(case_change=rows[NUMBER + header]),  # type: ignore[misc]
                {"columns": layout.source.columns | {"case_change": header}},
                sample.ignoring(header),
                stop=False,
            )
            return [header]
    if named := [header for header in suspects if senses(header) & {"case", "reported"}]:
        sample.findings.warn(
            "reported_not_read",
            f"Only paid was read from the claims extract. If one of {some(map(quoted, named))} holds "
            f"{'the change in ' if is_moves else ''}case reserves or reported losses, name it under [claims] "
            f"columns as {' or '.join(sorted(unread))}. Otherwise set "
            f"{layout.setting(as_typed(sample.ignoring(*named)))}.",
        )
    return named


def _doubt_part_of_paid(sample: Sample, suspects: dict[str, Floats]) -> list[str]:
    """Columns that paid lacks: for certain if the reserves fall by paid and by them together."""
    layout, rows = sample.layout, sample.rows
    if "amount" in layout.source.columns or getattr(layout.source, "types", None):
        return []
    paid = _movements(sample.values("paid"), sample)
    parts = {header: _movements(column, sample) for header, column in list(suspects.items())[:6]}
    if "reported" in rows and holds_balances(layout):  # when all is settled, reported is paid
        proven = _closing(sample.values("reported") - sample.values("paid") - sample.values("case"), suspects)
    else:
        proven = []
    if not proven and {"case", "case_change"} & set(rows):
        released = -_movements(sample.values("case"), sample) - sample.values("case_change")
        proven = _closing(np.where(paid != 0, released - paid, 0.0), parts)
    headers = proven or [header for header, part in parts.items() if _is_a_further_cost(header, part, paid)]
    if not headers:
        return []
    written = layout.source.columns.get("paid", "paid")
    sample.doubt(
        "unused_amounts",
        f"the amounts in {some(map(quoted, headers))} were not read, though "
        + ("the reserves fall by them as they do by paid" if proven else "they come with the payments"),
        "they are a further part of paid",
        lambda rows: rows.assign(paid=rows[["paid", *(NUMBER + header for header in headers)]].sum(axis=1)),
        {
            "columns": layout.source.columns
            | {"paid": [*([written] if isinstance(written, str) else written), *headers]}
        },
        sample.ignoring(*headers),
        stop=bool(proven),
    )
    return headers


def _closing(gap: Floats, parts: Mapping[str, Floats]) -> list[str]:
    """The columns whose sum is the gap in many rows, and more often than the gap is nothing."""
    best, found = 2, list[str]()
    for headers in (each for count in (1, 2, 3) for each in combinations(list(parts)[:6], count)):
        total = np.sum([parts[header] for header in headers], axis=0)
        own = gap[total > 0]
        closed = len(np.unique(own[np.abs(own - total[total > 0]) < 2 * CENT]))
        if closed > max(best, 0.05 * len(own), 3 * np.sum(np.abs(own) < CENT) - len(own) / 2):
            best, found = closed, list(headers)
    return found


def _is_a_further_cost(header: str, part: Floats, paid: Floats) -> bool:
    """It comes with most payments and is the smaller, but is neither a share of paid nor held within it."""
    own = part != 0
    if senses(header) & {"recovery", "net", "case", "reported"} or own.sum() < _LEAST_ROWS:
        return False
    with_payments = np.mean(paid[own] != 0) > 0.9 and own[paid != 0].mean() > 0.5
    return bool(with_payments and 0 < part.sum() < paid.sum() / 2 and np.mean(part[own] == paid[own]) < 0.05)


def _explained(unused: dict[str, Floats], sample: Sample) -> set[str]:
    """The unread amounts that hold nothing new: sums of those that were read, or their parts."""
    filled = [np.flatnonzero(column) for column in unused.values()]
    rows = np.unique(
        np.concatenate([each[:: max(1, len(each) * len(unused) // _MOST_ROWS)] for each in filled])
    )
    theirs = {header: column[rows] for header, column in list(unused.items())[:_MOST_COLUMNS]}
    ours = {name: sample.values(name)[rows] for name in sample.amounts}
    explained = {header for header in theirs if terms_of(theirs[header], ours, ours)}
    # A movement beside the balances says nothing new either, nor a balance beside the movements.
    if holds_balances(sample.layout):
        moves = {name: steps(sample.values(name), sample.claim)[rows] for name in ours}
        explained |= {header for header in theirs if terms_of(theirs[header], moves, moves)}
    elif sample.layout.source.layout == "transactions":
        explained |= {header for header in theirs if _is_a_balance(unused[header], sample)}
    wholes = dict(ours)
    for name in ("case", "case_change") if "paid" in ours else ():
        wholes |= {"reported": ours["paid"] + ours[name]} if name in ours else {}
    if ours.keys() >= {"paid", "reported"}:
        wholes["case"] = ours["reported"] - ours["paid"]
    for name, whole in wholes.items():
        # A paid column that is part of reported, but not of the paid that was read, is still missed.
        parts = {
            header: column
            for header, column in theirs.items()
            if header not in explained and (name == "paid" or "paid" not in senses(header))
        }
        explained |= terms_of(whole, parts, [header for header in parts if "recovery" in senses(header)])
    return explained


def _is_a_balance(column: Floats, sample: Sample) -> bool:
    """Less the row's own movement, it is nothing or what another row of the claim shows."""
    paid, case = sample.values("paid"), sample.values("case_change")
    for moves in (case, paid, paid + case):
        cents = np.rint(100 * np.concatenate([column, column - moves]))
        after, before = np.split(groups(np.tile(sample.claim, 2), cents), 2)
        follows = np.isin(before, after) | (cents[len(column) :] == 0)
        if moves.any() and follows[moves != 0].mean() > 0.95:
            return True
    return False


def terms_of(whole: Floats, columns: Mapping[str, Floats], deducted: Collection[str]) -> set[str]:
    """The fewest columns that add up to `whole`, to the rounding of each. Some may be `deducted`."""
    for count in range(1, _MOST_TERMS + 1):
        for names in combinations(columns, count):
            signs = np.array(list(product(*((1, -1) if name in deducted else (1,) for name in names))))
            terms = np.array([columns[name] for name in names])
            rounding = 0.51 if (terms == np.rint(terms)).all() and np.abs(whole).max() > 1000 else 0.0051
            if (np.abs(signs @ terms - whole).max(axis=1) <= rounding * (count + 1)).any():
                return set(names)
    return set()
