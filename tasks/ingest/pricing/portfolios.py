"""Each line's portfolio and rating, from the extracts as they were read."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rssm_model.portfolio.days import in_months
from rssm_model.portfolio.portfolio import BLANK, COLUMNS, NO_POLICY, Portfolio
from rssm_model.portfolio.rates import keyed_on
from rssm_model.portfolio.rating import Rating, rate_changes_of
from schemas.base import BASES
from schemas.development import RateChange
from schemas.refusal import Refusal
from tasks.extracts import LineExtract
from tasks.ingest.findings import Findings, nearest, quoted
from tasks.ingest.layouts.policy_ids import POLICY
from tasks.ingest.layouts.reading import Read, Reading, attributes_of
from tasks.ingest.pricing.attributes import mention_lookalikes, with_attributes
from tasks.ingest.pricing.rate_file import RateFile, read_rate_file
from tasks.ingest.values.headers import BY_PREFIX, PART_PREFIX, folded
from tasks.rate_sources import rate_sources

_USED = COLUMNS - {"event", "version", "policy_id", "date", "change"}  # a segment level may have these names


def refuse_taken_names(reading: Reading) -> None:
    if taken := [name for name in reading.attributes if name in COLUMNS - {*reading.study.study.segments}]:
        raise Refusal(_needs_another_name(name, "an attribute") for name in taken)


def _needs_another_name(name: str, what: str) -> str:
    return (
        f"{quoted(name)} is a column of the study's own tables, so it cannot name {what}. Choose another "
        "name, "
        f'and map it to your header under `columns`, as in columns = {{ {name}_group = "{name}" }}.'
    )


def read_rate_files(reading: Reading) -> dict[str, RateFile | None]:
    """The rate file of each line that has settings of its own, and under "" that of the other lines."""
    study, files = reading.study, dict[int, RateFile]()
    keys = (*study.study.segments, *attributes_of(study))

    def premium_columns() -> dict[str, str]:
        source = study.premium or study.claims
        if (rows := replace(reading, findings=Findings()).rows(source, [])) is None:
            return {}
        header, labels = rows.files[0].table.header, ("line", *keys)
        read = {
            at: name.removeprefix(BY_PREFIX)
            for name, at in rows.files[0].positions.items()
            if PART_PREFIX not in name
        }
        own = {folded(cell): read.get(at, cell.strip()) for at, cell in enumerate(header)}
        return {header: name for header, name in own.items() if name in labels or name not in read.values()}

    sources = rate_sources(study)
    for source in sources.values():
        if source and id(source) not in files:
            with reading.findings.gathering():
                files[id(source)] = read_rate_file(
                    source, keys, premium_columns, reading.folder, reading.calendar, reading.files_of,
                    reading.findings,
                )  # fmt: skip
    return {line: files.get(id(source)) for line, source in sources.items()}


def with_pricing(
    line: str,
    extract: LineExtract,
    read: Read,
    reading: Reading,
    rates: RateFile | None,
    lines: Collection[str],
) -> LineExtract:
    """`rates` is the line's rate file, and `lines` names every line of the extracts."""
    study, findings = reading.study, Findings(line, notes=reading.findings.notes)
    settings, levels = study.for_line(line), study.study.segments
    by = tuple(settings.profitability.by)
    paid_for = read.premium.lines.get(line) if read.premium else None
    cover = paid_for.tables.cover if paid_for else None
    if by and read.premium is None:
        raise Refusal(
            "[profitability] by names columns of the premium extract, and the study has no [premium]."
        )
    portfolio = None
    if clashing := sorted(_USED.intersection(levels)):
        if by or (rates and rates.keys):
            raise Refusal(
                _needs_another_name(clashing[0], "a segment level, beside `by` or a keyed rate file")
            )
        findings.inform(
            "segment_name",
            "Pricing uses the premium of each origin alone. "
            f"{_needs_another_name(clashing[0], 'a segment level, for it to use more')}",
        )
    elif cover is not None and len(cover):
        cover = _plainly_named(cover)
        if read.premium_kind == "exposure":
            cover["exposure"] = cover["premium"]
        dated = "written" in cover
        portfolio = Portfolio(
            levels, by, reading.month, cover, None, dated,
            _usual_term(cover) if dated else settings.adjustments.policy_months,
            reading.calendar.origin_basis == "underwriting",
        )  # fmt: skip
    rating = Rating(levels)
    if rates is not None:
        filed = rates.of_line(line, lines, _labels(read, rates.keys), findings)
        rating = Rating(levels, _within_the_line(filed, extract, levels))
    changes = rate_changes_of(rating, settings.adjustments)
    if portfolio is None:
        return replace(extract, rating=rating if changes else None)
    if rates is None:
        _refuse_unknown_labels(line, changes, portfolio.cover)
    for name in keyed_on(changes, levels):
        if name not in (*levels, *by):
            mention_lookalikes(f"Values of {name}", portfolio.cover[name].cat.categories, findings)
    rating = replace(rating, portfolio=_for_rating(portfolio, changes))
    own = read.claims.lines.get(line)
    claims = own.tables.listing if own else None
    if claims is not None:
        claims = _plainly_named(claims)
        if "policy" in claims:
            claims["policy_id"] = reading.policies.named(claims["policy"].to_numpy())
        claims = with_attributes(claims, portfolio.cover, levels, by, findings)
    spare = [name for name in reading.attributes if name not in (*levels, *by, *keyed_on(changes, levels))]
    portfolio = replace(
        portfolio,
        cover=portfolio.cover.drop(columns=spare, errors="ignore"),
        claims=None if claims is None else claims.drop(columns=spare, errors="ignore"),
    )
    return replace(extract, portfolio=portfolio, rating=rating if changes or rating.portfolio else None)


def reconciliation_of_slices(lines: dict[str, LineExtract]) -> list[pd.DataFrame]:
    """For each attribute: the claims with no policy, those left blank, and those in its proper levels."""
    records: list[dict[str, Any]] = []
    for line, extract in lines.items():
        if (portfolio := extract.portfolio) is None or (claims := portfolio.claims) is None:
            continue
        bases = [basis for basis in BASES if basis in claims]
        for name in portfolio.by:
            parts = {"read": claims} | {
                f"kept apart, in the level {label}": claims[claims[name] == label]
                for label in (NO_POLICY, BLANK)
            }
            parts["in the study"] = claims[~claims[name].isin([NO_POLICY, BLANK])]
            if len(parts["in the study"]) < len(claims):
                records += [
                    {
                        "extract": f"claims by {name}",
                        "line": line,
                        "item": item,
                        "rows": len(own),
                        **own[bases].sum(),
                    }
                    for item, own in parts.items()
                    if len(own) or item == "in the study"
                ]
    return [pd.DataFrame(records)] if records else []


def _plainly_named(table: pd.DataFrame) -> pd.DataFrame:
    table = table.rename(columns=lambda name: "policy" if name == POLICY else name.removeprefix(BY_PREFIX))
    labels = [name for name in table if isinstance(table[name].dtype, pd.CategoricalDtype)]
    return table.assign(**{name: _own_categories(table[name].array) for name in labels})


def _own_categories(labels: pd.Categorical) -> pd.Categorical:
    """Without other lines' labels, so that a change to one line leaves the others' checksums alone."""
    used = np.bincount(labels.codes, minlength=len(labels.categories)) > 0
    return labels if used.all() else labels.set_categories(labels.categories[used])


def _usual_term(cover: pd.DataFrame) -> int:
    """In months: the term of half the premium that was written in the latest year."""
    latest = cover[(cover["written"] > cover["written"].max() - 366) & (cover["premium"] > 0)]
    if latest.empty:
        return 12
    months = np.rint(in_months(latest["expires"].to_numpy()) - in_months(latest["written"].to_numpy()))
    so_far = np.bincount(months.astype(np.int64), latest["premium"]).cumsum()
    return max(int(np.searchsorted(so_far, so_far[-1] / 2)), 1)


def _for_rating(portfolio: Portfolio, changes: tuple[RateChange, ...]) -> Portfolio | None:
    """The least of the cover that gives each segment's rate levels; None if the parallelogram does."""
    cover, levels = portfolio.cover, portfolio.levels
    rerated = "rerated_premium" in cover
    if not (rerated or (changes and portfolio.dated) or any(change.where for change in changes)):
        return None
    labels = dict.fromkeys([*levels, *keyed_on(changes, levels)])
    keys = [*labels, *(name for name in ("written", "start", "end", "earned_share") if name in cover)]
    amounts = ["premium", *["rerated_premium"] * rerated]
    return replace(
        portfolio, by=(), cover=cover.groupby(keys, observed=True)[amounts].sum().round(6).reset_index()
    )


def _labels(read: Read, keys: tuple[str, ...]) -> dict[str, set[str]]:
    """The values of each key. Those that the extracts have only after the valuation count too."""
    labels: dict[str, set[str]] = {key: set() for key in keys}
    for rows in (own.rows.frame for own in (read.claims, read.premium) if own):
        for key in keys:
            for name in {key, BY_PREFIX + key} & set(rows):
                if isinstance(rows[name].dtype, pd.CategoricalDtype):
                    labels[key] |= set(rows[name].cat.categories)
    return labels


def _within_the_line(filed: pd.DataFrame, extract: LineExtract, levels: tuple[str, ...]) -> pd.DataFrame:
    """Without the changes for segments that only other lines have, or that begin after the valuation."""
    paths = pd.concat([extract.cells[list(levels)], extract.premium[list(levels)]]).drop_duplicates()
    names = [level for level in levels if level in filed]
    kept = np.ones(len(filed), bool)
    for path, rows in filed.groupby(names).indices.items() if names else ():
        given = zip(names, path if isinstance(path, tuple) else (path,), strict=True)
        kept[rows] = np.logical_and.reduce(
            [np.ones(len(paths), bool), *(paths[n] == v for n, v in given if v)]
        ).any()
    return filed[kept].reset_index(drop=True)


def _refuse_unknown_labels(line: str, changes: tuple[RateChange, ...], cover: pd.DataFrame) -> None:
    for name, value in {pair for change in changes for pair in change.where.items()}:
        if value not in (known := list(cover[name].cat.categories)):
            raise Refusal(
                f"[adjustments] rate_changes: {quoted(value)} is no {name} of {line!r} in the premium "
                f"extract.{nearest(value, known)}"
            )
