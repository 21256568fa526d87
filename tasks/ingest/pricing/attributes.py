"""Each claim's attributes, from its own columns or from its policy, and what could not be placed."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from rssm_model.arrays import Flags, Ints
from rssm_model.portfolio.portfolio import BLANK, NO_POLICY
from schemas.base import BASES
from schemas.refusal import Refusal
from tasks.ingest.findings import Findings, counted, quoted, some
from tasks.ingest.layouts.line_work import number_groups
from tasks.ingest.layouts.policy_ids import NO_ID
from tasks.ingest.values.labels import lookalikes

_DAY_BITS = 20  # every ordinal up to the year 2200 fits


def with_attributes(
    claims: pd.DataFrame, cover: pd.DataFrame, levels: Sequence[str], by: Sequence[str], findings: Findings
) -> pd.DataFrame:
    """A claim's own label comes first, and then that of its policy's term."""
    claims, by = claims.copy(deep=False), [name for name in by if name not in levels]
    joined = "policy" in claims and "policy" in cover
    if (lacking := [name for name in by if name not in claims]) and not joined:
        lacks = "the premium extract" if "policy" in claims else "they"
        raise Refusal(
            f"Line {findings.line!r}: the claims have no column {some(map(quoted, lacking))} for "
            f"[profitability] by, and {lacks} {'has' if 'policy' in claims else 'have'} no policy_id that "
            "leads to it. Name "
            f'either under `columns`, as in columns = {{ policy_id = "Policy No" }} under [claims] and '
            "[premium]."
        )
    wanted = {
        name: (claims[name] == BLANK).to_numpy() if name in claims else np.ones(len(claims), bool)
        for name in by
    }
    needed = np.logical_or.reduce([np.zeros(len(claims), bool), *wanted.values()])
    term = _terms_of(claims, cover, levels, by, needed, findings) if joined and needed.any() else None
    for name in by:
        own = claims[name].astype("str") if name in claims else pd.Series(BLANK, claims.index, dtype="str")
        if term is not None:
            theirs = pd.Series(cover[name].array.take(term, allow_fill=True), claims.index).astype("str")
            own = own.mask(wanted[name], theirs.where(term >= 0, NO_POLICY))
        claims[name] = own.astype("category")
        _mention_strays(name, claims, cover, findings)
    if term is not None and (lost := needed & (term < 0)).any():
        ids = sorted(filter(None, claims.loc[lost, "policy_id"].unique()))
        named = f" Their policy ids are {some(map(quoted, ids))}." if ids else " They have no policy id."
        findings.warn(
            "claims_without_policy",
            f"{_described(claims[lost])} match no policy. They stay in the line, and form the level "
            f"{NO_POLICY}.{named}",
            losses_of(claims[lost]),
        )
    return claims.drop(columns="_day", errors="ignore")


def losses_of(claims: pd.DataFrame) -> float:
    return float(claims["reported" if "reported" in claims else "paid"].sum())


def _described(claims: pd.DataFrame) -> str:
    basis = next(basis for basis in reversed(BASES) if basis in claims)
    what = counted(len(claims), "claim") if "claim_id" in claims else "Claims"
    return f"{what} ({basis} {losses_of(claims):,.0f})"


def _terms_of(
    claims: pd.DataFrame, cover: pd.DataFrame, levels: Sequence[str], by: Sequence[str], needed: Flags,
    findings: Findings,
) -> Ints:  # fmt: skip
    """Each claim's row of `cover`, or -1: its policy's term on the day, in its own segment if it can be."""
    claimed = np.zeros(max(cover["policy"].to_numpy().max(initial=0), claims["policy"].max()) + 2, bool)
    claimed[claims["policy"].to_numpy()] = True
    claimed[NO_ID] = False
    rows = np.flatnonzero(claimed[cover["policy"].to_numpy()])
    terms, day = cover.iloc[rows], claims["_day"].to_numpy(np.int64)
    if terms.empty:
        return np.full(len(claims), -1)
    theirs, ours = terms["policy"].to_numpy(np.int64), claims["policy"].to_numpy(np.int64)
    found = _nearest(theirs, terms, ours, day)
    if levels:
        both = pd.concat([terms[list(levels)].astype("str"), claims[list(levels)].astype("str")])
        key = number_groups(np.append(theirs, ours), *(pd.factorize(both[level])[0] for level in levels))[0]
        closer = _nearest(key[: len(terms)], terms, key[len(terms) :], day)
        found = np.where(closer >= 0, closer, found)
    start = terms["covers_from" if "covers_from" in terms else "start"].to_numpy()[found]
    end = terms["covers_to" if "covers_to" in terms else "end"].to_numpy()[found]
    if (outside := needed & (found >= 0) & ((day < start) | (day > end))).any():
        findings.inform(
            "claims_outside_terms",
            f"{_described(claims[outside])} are dated outside every term of their policies. Each has the "
            "attributes of the nearest term.",
        )
    same_day = number_groups(theirs, terms["start"], *(terms[level] for level in levels))[0]
    kinds = number_groups(same_day, *(terms[name] for name in by))[1]
    if (split := needed & (found >= 0) & (np.bincount(same_day[kinds]) > 1)[same_day[found]]).any():
        findings.warn(
            "policy_with_several_levels",
            f"{_described(claims[split])} are on policies that have several values of {' or '.join(by)} at "
            "once. Each has those of its policy's largest row. Give the claims these columns to place them "
            "exactly.",
            losses_of(claims[split]),
        )
    return np.where(found >= 0, rows[found], -1)


def _nearest(theirs: Ints, terms: pd.DataFrame, ours: Ints, day: Ints) -> Ints:
    """The row with the same key that began last by the day, unless it had ended and the next is nearer."""
    start = terms["covers_from" if "covers_from" in terms else "start"].to_numpy(np.int64)
    end = terms["covers_to" if "covers_to" in terms else "end"].to_numpy(np.int64)
    order = np.lexsort((terms["premium"].to_numpy(), start, theirs))
    keys = (theirs[order] << _DAY_BITS) + start[order]
    at = np.searchsorted(keys, (ours << _DAY_BITS) + day, side="right")
    next_key = keys[np.minimum(at, len(keys) - 1)]
    before, after = order[np.maximum(at - 1, 0)], order[np.searchsorted(keys, next_key, side="right") - 1]
    has_before, has_after = (at > 0) & (theirs[before] == ours), (at < len(keys)) & (theirs[after] == ours)
    take_after = has_after & (~has_before | (start[after] - day < day - end[before]))
    return np.where(take_after, after, np.where(has_before, before, -1))


def _mention_strays(name: str, claims: pd.DataFrame, cover: pd.DataFrame, findings: Findings) -> None:
    priced = set(cover[name].cat.categories)
    blank = claims[name] == BLANK
    if BLANK in priced or blank.any():
        losses = losses_of(claims[blank])
        findings.warn(
            "blank_attribute",
            f"{quoted(name)} is blank for premium of {cover.loc[cover[name] == BLANK, 'premium'].sum():,.0f} "
            f"and losses of {losses:,.0f}. They form the level {BLANK}.",
            losses,
        )
    if unpriced := sorted(set(claims[name].cat.categories) - priced - {BLANK, NO_POLICY}):
        own = claims[claims[name].isin(unpriced)]
        findings.warn(
            "level_without_premium",
            f"{_described(own)} have values of {quoted(name)} that no premium has: "
            f"{some(map(quoted, unpriced))}.",
            losses_of(own),
        )
    mention_lookalikes(f"Values of {name}", [*priced, *unpriced], findings)


def mention_lookalikes(what: str, names: Iterable[str], findings: Findings) -> None:
    if groups := lookalikes(names):
        findings.warn(
            "lookalike_names",
            f"{what} that differ only in case, spacing, a full stop or leading zeros were kept apart: "
            f"{some(' and '.join(map(quoted, group)) for group in groups)}. If they are one, spell them "
            "alike.",
        )
