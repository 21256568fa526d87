"""From a line and its `[rssm]` table to the model's terms. Rows run by segment, then by period."""

from collections.abc import Mapping, Sequence

import numpy as np

from rssm_model.arrays import Floats, Ints
from rssm_model.grid.periods import Calendar
from rssm_model.notes import Note
from rssm_model.state_space.design import Axis, Grouping, Index, Path, Terms
from rssm_model.triangles import Experience
from schemas.refusal import Refusal
from schemas.rssm import ExternalIndex, RssmSettings


def line_terms(
    experience: Experience, settings: RssmSettings, total: int, first: int = 0
) -> tuple[Terms, list[Note]]:
    """The terms for `total` periods: the origins from the one at index `first`, then the forecast."""
    levels, segments, calendar = experience.levels, experience.segments, experience.calendar
    if unknown := [name for name in settings.crossed if name not in levels[1:]]:
        raise Refusal(
            f"[rssm] crossed names {unknown[0]!r}; it takes levels of `segments` other than the outermost, "
            f"here {list(levels[1:])}."
        )

    def grouping(name: str, depth: int, paths: Sequence[Path]) -> Grouping:
        number = {path: place for place, path in enumerate(sorted(set(paths)))}
        return Grouping(name, depth, tuple(number), np.repeat([number[path] for path in paths], total))

    hierarchy, crossed, notes = [], [], []
    for above, name in enumerate(levels):
        hierarchy.append(grouping(name, above + 1, [path[: above + 1] for path in segments]))
        if name in settings.crossed:
            crossed.append(grouping(name, above + 1, [("*",) * above + (path[above],) for path in segments]))
    indexes = []
    for name in sorted({entry.name for entry in settings.index}):
        index, held = _index(
            experience, [entry for entry in settings.index if entry.name == name], total, first
        )
        indexes.append(index)
        notes += held
    if settings.seasonality and calendar.per_year == 1:
        notes.append(
            Note("rssm_no_seasons", "Seasonality is left out, because origins are whole years.", "info")
        )
    terms = Terms(
        Axis("origin", np.tile(np.arange(total), len(segments)), len(experience.origins) - first),
        tuple(hierarchy),
        tuple(crossed),
        intercept=settings.intercept,
        drift=settings.drift,
        trend_walk=settings.trend_walk,
        seasons=calendar.per_year if settings.seasonality else 1,
        first_season=int(experience.origins[first] - calendar.year_end) % 12 // calendar.step,
        level_reversion=settings.level_reversion,
        extra_dispersion=settings.extra_dispersion,
        indexes=tuple(indexes),
    )
    return terms, notes


def complement(experience: Experience, settings: RssmSettings, total: int) -> tuple[Floats, list[Note]]:
    """(S, total) the offset as a loss ratio: 1 if there is none. The longest matching path wins."""
    if not settings.offset:
        return np.ones((len(experience.segments), total)), []
    ratios, notes = np.full((len(experience.segments), total), np.nan), []
    for entry in sorted(settings.offset, key=lambda entry: len(entry.segment)):
        if entry.values is None:
            ratios[experience.under(entry.segment)] = entry.loss_ratio
        else:
            what = " ".join(["The offset", *(["for", " / ".join(entry.segment)] if entry.segment else [])])
            ratios[experience.under(entry.segment)], held = _series(experience, entry.values, 0, total, what)
            notes += held
    if (missing := np.isnan(ratios[:, 0])).any():
        name = experience.segment_name(int(missing.argmax()))
        raise Refusal(
            f"Line {experience.line!r} has no [[rssm.offset]] for {name}. "
            "Add one for it, or one without `segment` for all the rest."
        )
    return ratios, notes


def _index(
    experience: Experience, entries: Sequence[ExternalIndex], total: int, first: int
) -> tuple[Index, list[Note]]:
    """A segment that no entry covers has a flat index, and so no effect from it."""
    name, lags = entries[0].name, entries[0].lags
    if max(lags) >= len(experience.origins) + 40:
        raise Refusal(f"The index {name!r} has a lag of {max(lags)}; lags are counted in origin periods.")
    values, notes = np.ones((len(experience.segments), max(lags) + total)), []
    for entry in sorted(entries, key=lambda entry: len(entry.segment)):
        what = " ".join(
            [f"The index {name!r}", *(["for", " / ".join(entry.segment)] if entry.segment else [])]
        )
        values[experience.under(entry.segment)], held = _series(
            experience, entry.values, max(lags) - first, first + total, what
        )
        notes += held
    return Index(name, values, np.repeat(np.arange(len(values)), total), lags), notes


def _series(
    experience: Experience, table: Mapping[str, float], lead_in: int, total: int, what: str
) -> tuple[Floats, list[Note]]:
    """A value for each period, from `lead_in` before the first origin. A gap takes the value before it."""
    calendar = experience.calendar
    starts = experience.origins[0] + calendar.step * np.arange(-lead_in, total)
    months, values = _by_month(calendar, table, what)
    first, beyond = np.searchsorted(months, starts), np.searchsorted(months, starts + calendar.step)
    given, past = beyond > first, starts <= experience.valuation
    if not given[past].any():
        raise Refusal(
            f"{what} has no value between {calendar.label(starts[0])} and {experience.origin_labels[-1]}. "
            "Give its values for the periods of the study."
        )
    known = np.array([values[low:high].mean() for low, high in zip(first[given], beyond[given], strict=True)])
    series = known[np.maximum(np.cumsum(given) - 1, 0)]
    gaps = [calendar.label(start) for start in starts[past & ~given]]
    if not gaps:
        return series, []
    message = (
        f"{what} has no value for {len(gaps)} of the periods that the fit needs ({', '.join(gaps[:3])}"
        f"{', …' * (len(gaps) > 3)}). The last earlier value is used, or else the first."
    )
    return series, [Note("rssm_series_gap", message)]


def _by_month(calendar: Calendar, table: Mapping[str, float], what: str) -> tuple[Ints, Floats]:
    """So that a year's value covers its quarters, and months are averaged into their period."""
    monthly: dict[int, float] = {}
    for period, value in table.items():
        try:
            first, last = calendar.span(period)
        except Refusal as refusal:
            raise Refusal(f"{what}: {refusal}") from None
        if any(month in monthly for month in range(first, last + 1)):
            raise Refusal(f"{what} gives {period} twice, or with a period that overlaps it. Keep one.")
        monthly |= dict.fromkeys(range(first, last + 1), value)
    months = sorted(monthly)
    return np.array(months), np.array([monthly[month] for month in months])
