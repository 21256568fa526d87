"""Claims beside premium: triangles of loss ratios, and amounts on another scale than the premium."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from rssm_model.grid.periods import Calendar
from schemas.base import BASES
from schemas.refusal import Refusal
from schemas.sources import Source
from schemas.study import Study
from tasks.extracts import LineExtract
from tasks.ingest.doubts import Choice, Keys, answer, doubt
from tasks.ingest.findings import Findings
from tasks.ingest.layouts.line_work import months
from tasks.ingest.values.meaning.units import UNITS
from tasks.ingest.values.rows import Rows

_USUAL = (0.1, 2.0)  # loss ratios to date of a book's older origins
_LIKELIEST = 0.65
_POSSIBLE = (0.003, 30.0)
_LEAST_ORIGINS = 3


def as_amounts(rows: Rows, premium: Rows | None, calendar: Calendar, findings: Findings) -> Rows:
    """A triangle in long form, with each loss ratio multiplied by its origin's earned premium."""
    setting, frame, name = (
        getattr(rows.layout.source, "loss_ratios", None),
        rows.frame,
        rows.files[0].table.name,
    )
    in_percent = any(file.in_percent for file in rows.files)
    if not setting and not in_percent:
        return rows
    if premium is None or "earned_premium" not in premium.frame:
        raise Refusal(f"{name} holds loss ratios, which need each origin's earned premium under [premium].")
    if setting is False:
        raise Refusal(
            f"{name} holds percentages, which are no amounts. Remove {rows.layout.setting('loss_ratios')}."
        )
    ratios = frame.assign(_premium=_premium_of(frame, rows, premium, calendar))
    bases = [basis for basis in BASES if basis in frame]
    if (bare := ratios["_premium"].isna() & frame[bases].notna().any(axis=1)).any():
        raise Refusal(
            f"{rows.where(frame[bare], 'origin')}: the loss ratio has no earned premium to multiply."
        )
    unit = 0.01 if setting == "percent" and not in_percent else 1.0
    done = f"{name}: each loss ratio was multiplied by its origin's earned premium"
    if setting:
        findings.notes.append(answer("loss_ratios", done, {"loss_ratios": setting}))
    else:
        findings.warn(
            "percentages",
            f"{done}, since the cells are percentages. If they are of premium, say so with "
            f"{rows.layout.setting('loss_ratios = true')}.",
        )
    amounts = {basis: (frame[basis] * ratios["_premium"] * unit).round(6) for basis in bases}
    return replace(rows, frame=frame.assign(**amounts))


def _premium_of(frame: pd.DataFrame, rows: Rows, premium: Rows, calendar: Calendar) -> np.ndarray:
    """The premium of each row's own origin or, where the two files divide time otherwise, of the study's."""
    labels, theirs = ["line", *rows.layout.levels, *rows.layout.parts], premium.frame
    if lacking := [name for name in labels if name not in theirs]:
        raise Refusal(
            f"Loss ratios cannot be added up over {lacking[0]!r}. Give the premium that sum_over too."
        )
    own = [*labels, *(part for part in premium.layout.parts if part not in labels), "origin"]
    time = [name for name in ("evaluation", "age") if name in theirs]
    if time or getattr(premium.layout.source, "repeated", None):
        theirs = (
            theirs.dropna(subset="earned_premium")
            .sort_values([*own, *time])
            .drop_duplicates(own, keep="last")
        )
    ours, theirs = (each.astype(dict.fromkeys(labels, str)) for each in (frame, theirs))
    if not set(theirs["origin"]) <= set(ours["origin"]):
        periods = [calendar.origin_of(months(each["origin"])) for each in (ours, theirs)]
        if len(np.unique(periods[0])) == ours["origin"].nunique():
            ours, theirs = ours.assign(origin=periods[0]), theirs.assign(origin=periods[1])
    sums = theirs.groupby([*labels, "origin"], as_index=False)["earned_premium"].sum(min_count=1)
    return ours[[*labels, "origin"]].merge(sums, how="left")["earned_premium"].to_numpy()


def doubt_scale_of_premium(lines: Mapping[str, LineExtract], study: Study, findings: Findings) -> None:
    """No book's losses are a thousandth of its premium, or a thousand times it."""
    priced = [line for line in lines.values() if line.premium_kind == "premium" and len(line.premium)]
    if not priced or any(each.code == "scale" for each in findings.notes):
        return
    if all(map(_is_plausible, priced)):
        return
    origins = pd.concat(_latest(line, list(study.study.segments)) for line in priced).reset_index()
    bases = [str(basis) for basis in BASES if basis in origins]
    if len(bases) > 1 and origins["paid"].sum() > 2 * origins["reported"].sum():
        return  # no one factor mends both
    ratios = _older_loss_ratios(origins)
    if len(ratios) < _LEAST_ORIGINS or _POSSIBLE[0] < ratios.median() < _POSSIBLE[1]:
        return
    fitting = []
    for reading in _other_readings(origins, bases, study):
        if (own := _older_loss_ratios(reading[0])).between(*_USUAL).mean() > 0.8:
            fitting.append((abs(np.log(own.median() / _LIKELIEST)), reading))
    if fitting:
        other, condition, table, keys = min(fitting, key=lambda each: each[0])[1]
        before, after = (
            {name.replace("_", " "): each[name].sum() for name in (*bases, "earned_premium")}
            for each in (origins, other)
        )
        found = f"The older origins' losses are {100 * ratios.median():,.4g}% of their premium"
        findings.notes.append(
            doubt(
                "scale",
                f"{found}, so the two are not on one scale",
                condition,
                table,
                Choice(before),
                Choice(after, keys),
            )
        )


def _is_plausible(line: LineExtract) -> bool:
    """A quick look at the latest diagonal, which spares nearly every book the rest."""
    cells, premium = line.cells, line.premium["earned_premium"].sum()
    month = (cells["origin"] + cells["age"]).to_numpy()
    losses = np.nansum(cells[cells.columns.intersection(BASES)[-1]].to_numpy()[month == month.max(initial=0)])
    return bool(_USUAL[0] * premium < losses < _USUAL[1] * premium)


def _other_readings(
    origins: pd.DataFrame, bases: list[str], study: Study
) -> Iterator[tuple[pd.DataFrame, str, str, Keys]]:
    """The origins' amounts in each, what it supposes, and the table and keys that choose it."""
    claims, premium = study.claims, study.premium or study.claims

    def times(names: list[str], factor: float | pd.Series) -> pd.DataFrame:
        return origins.assign(**{name: origins[name] * factor for name in names})

    def scaled(source: Source, factor: float, names: list[str]) -> Keys:
        is_alone = premium.path != claims.path and not source.scale
        return {"scale": factor if is_alone else source.rescaled(factor, names)}

    case = "case" if claims.layout != "transactions" and claims.cumulative else "case_change"
    losses = ["losses"] if claims.layout == "panel" else [*bases, case] if bases[1:] else bases
    amount = "written_premium" if "written_premium" in premium.columns else "earned_premium"
    for factor, unit in UNITS.items():
        yield times(bases, factor), f"the claims are in {unit}", "claims", scaled(claims, factor, losses)
        if factor > 1:
            table, keys = "premium" if study.premium else "claims", scaled(premium, factor, [amount])
            yield times(["earned_premium"], factor), f"the premium is in {unit}", table, keys
    for setting, whole in ((True, 1), ("percent", 100)):
        if claims.layout in ("triangle", "wide", "panel") and not claims.loss_ratios:
            amounts = times(bases, origins["earned_premium"] / whole)
            yield amounts, "the cells are loss ratios", "claims", {"loss_ratios": setting}


def _older_loss_ratios(origins: pd.DataFrame) -> pd.Series:
    losses = origins[origins.columns.intersection(BASES)].max(axis=1)
    known = origins.assign(_losses=losses)[(losses > 0) & (origins["earned_premium"] > 0)]
    sums = known.groupby("origin")[["_losses", "earned_premium"]].sum()
    return (sums["_losses"] / sums["earned_premium"]).iloc[: max(len(sums) // 2, _LEAST_ORIGINS)]


def _latest(line: LineExtract, levels: list[str]) -> pd.DataFrame:
    keys, bases = [*levels, "origin"], [basis for basis in BASES if basis in line.cells]
    latest = line.cells.groupby(keys, as_index=False)[bases].last()
    return latest.merge(line.premium[[*keys, "earned_premium"]], on=keys, how="outer")
