"""Claims beside premium: triangles of loss ratios, and amounts that are on another scale than the premium."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from rssm_model.grid.periods import Calendar
from schemas.base import BASES
from schemas.refusal import Refusal
from schemas.study import Study
from tasks.extracts import LineExtract
from tasks.ingest.doubts import Choice, answer, doubt
from tasks.ingest.findings import Findings
from tasks.ingest.layouts.line_work import months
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
    origins = pd.concat(_latest(line, list(study.study.segments)) for line in priced)
    bases, premium = [basis for basis in BASES if basis in origins], origins["earned_premium"]
    origins["_losses"] = origins[bases].max(axis=1)
    origins["_as_ratios"] = origins["_losses"] * premium
    years = origins[(premium > 0) & (origins["_losses"] > 0)].groupby("origin").sum(numeric_only=True)
    older = years.iloc[: max(len(years) // 2, _LEAST_ORIGINS)]
    if (
        len(older) < _LEAST_ORIGINS
        or _POSSIBLE[0] < (ratio := _ratio(older, "_losses").median()) < _POSSIBLE[1]
    ):
        return
    readings: dict[float | str | bool, pd.Series] = {
        factor: _ratio(older, "_losses") * factor for factor in (1e3, 1e6, 1e-3, 1e-6, 0.01)
    }
    if study.claims.layout in ("triangle", "wide", "panel") and not study.claims.loss_ratios:
        readings |= {True: _ratio(older, "_as_ratios"), "percent": _ratio(older, "_as_ratios") / 100}
    fitting = {
        key: ratios.median() for key, ratios in readings.items() if ratios.between(*_USUAL).mean() > 0.8
    }
    if not fitting:
        return
    best = min(fitting, key=lambda key: abs(np.log(fitting[key] / _LIKELIEST)))
    totals, table = origins[[*bases, "earned_premium"]].sum(), "claims"
    if not isinstance(best, float):
        weight = premium / (100 if best == "percent" else 1)
        other = {basis: (origins[basis] * weight).sum() for basis in bases}
        condition, keys = "the cells are loss ratios", {"loss_ratios": best}
    elif best >= 0.01:
        other, unit = dict(totals[bases] * best), {1e3: "thousands", 1e6: "millions", 0.01: "cents"}[best]
        condition, keys = (
            f"the claims are in {unit}",
            {"scale": study.claims.rescaled(best, _amounts(study, bases))},
        )
    else:
        source, table = study.premium or study.claims, "premium" if study.premium else "claims"
        amount = (
            "written_premium"
            if source.layout == "policies" or "written_premium" in source.columns
            else "earned_premium"
        )
        other, unit = (
            {"earned_premium": totals["earned_premium"] / best},
            {1e-3: "thousands", 1e-6: "millions"}[best],
        )
        condition, keys = f"the premium is in {unit}", {"scale": source.rescaled(round(1 / best), [amount])}
    before, after = (
        {name.replace("_", " "): each[name] for name in totals.index}
        for each in (totals, {**totals, **other})
    )
    found = (
        f"The older origins' losses are {100 * ratio:,.4g}% of their premium, so the two are not on one scale"
    )
    findings.notes.append(doubt("scale", found, condition, table, Choice(before), Choice(after, keys)))


def _amounts(study: Study, bases: list[str]) -> list[str]:
    """The names under which the claims' amounts may have been read."""
    layout = study.claims.layout
    if layout == "panel":
        return ["losses"]
    if "reported" not in bases or layout == "wide":
        return bases
    return [*bases, "case" if layout != "transactions" and study.claims.cumulative else "case_change"]


def _ratio(origins: pd.DataFrame, losses: str) -> pd.Series:
    return origins[losses] / origins["earned_premium"]


def _latest(line: LineExtract, levels: list[str]) -> pd.DataFrame:
    keys, bases = [*levels, "origin"], [basis for basis in BASES if basis in line.cells]
    latest = line.cells.groupby(keys, as_index=False)[bases].last()
    return latest.merge(line.premium[[*keys, "earned_premium"]], on=keys, how="outer")
