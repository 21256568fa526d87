"""Each part of a line valued: to its ultimate, its path there, and its load on the forecast.

Attritional losses come from the models. Large claims and the excess of a cap are thin: see `emergence`.
A catastrophe is developed from its own date, and has no a priori.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np
import pandas as pd

from rssm_model.arrays import Floats, Ints, divide
from rssm_model.development import Developed
from rssm_model.development.reading import share_emerged, shares_by_month
from rssm_model.emergence import Pattern, credible_levels, emergence_of, still_to_emerge
from rssm_model.grid.exposure import by_season, earned_by
from rssm_model.parts.claims import CATASTROPHE, CLAIMS_OF, OVER_THRESHOLD, by_cell, moves_of, to_date
from rssm_model.parts.parts import Kind, Part
from rssm_model.selection.result import Selection
from rssm_model.triangles import Experience
from rssm_model.triangles.experience import latest_values
from schemas.base import Basis
from schemas.line import LineSettings

# A segment with less than this share of the line's attritional loss ratio is measured by its premium.
_TOO_LITTLE = 0.01


class Modelled(Protocol):
    """What the models made of one measure, today or at an earlier date."""

    @property
    def experience(self) -> Experience: ...
    @property
    def developed(self) -> Mapping[Basis, Developed]: ...
    @property
    def selection(self) -> Selection: ...


Measures = Sequence[tuple[str, float, Modelled]]  # each with its name, and its sign in gross


def value_parts(
    gross: Experience,
    whole: Modelled,
    measures: Measures,
    claims: pd.DataFrame | None,
    settings: LineSettings,
) -> list[Part]:
    """Every part but typed ultimates. `whole` is all the measures together, and `claims` are as set apart."""
    apart = pd.DataFrame({"apart": []}) if claims is None else claims[claims["apart"] != ""]
    exposure, parts = exposure_of(gross, measures), list[Part]()
    # A typed load is a share of all the other losses, the excess of a cap among them.
    excess = sum(
        sign * own.selection.excess_load[:, 0] * _capped(own).sum(axis=1) for _, sign, own in measures
    )
    others = 1 + divide(np.asarray(excess), exposure.sum(axis=1))
    events = apart[apart["apart"] == CATASTROPHE]
    if len(events):
        events = with_ultimates(to_date(events, ("claim", "measure")), whole, settings.catastrophes.ultimates)
    for name, sign, own in measures:
        large = apart[apart["apart"].isin(CLAIMS_OF["large"])]
        large = large[large["measure"] == name] if len(large) else large
        parts += modelled_parts(name, sign, own, gross.bases, exposure, claims_leave=len(large) > 0)
        if len(large):
            parts.append(_large_part(name, sign, own, large, gross, exposure))
        if len(events) and (events["measure"] == name).any():
            parts.append(_event_part(name, sign, whole, events[events["measure"] == name], gross, exposure))
    typed: dict[Kind, float | None] = {
        "large": settings.large_losses.load,
        "catastrophe": settings.catastrophes.load,
    }
    for kind, load in typed.items():
        parts = parts if load is None else _with_load(parts, kind, load * others)
    return parts


def exposure_of(gross: Experience, measures: Measures) -> Floats:
    """(S, O) what thin losses are measured against: the model's attritional ultimate, before judgement."""
    losses = np.maximum(np.sum([sign * _capped(own) for _, sign, own in measures], axis=0), 0)
    size = gross.priced if gross.priced.any() else gross.present * gross.earned_share
    usual = size * (divide(losses[size > 0].sum(), size.sum()) or 1.0)
    return np.where((losses.sum(axis=1) < _TOO_LITTLE * usual.sum(axis=1))[:, None], usual, losses)


def modelled_parts(
    measure: str,
    sign: float,
    own: Modelled,
    bases: Sequence[Basis],
    exposure: Floats | None = None,
    claims_leave: bool = False,
) -> Iterator[Part]:
    """A measure's attritional part, and its excess if it has a cap.

    If `claims_leave` it as they turn large, its amounts may rise above its ultimate and fall back.
    """
    experience, selection, cap = own.experience, own.selection, own.selection.cap
    ultimate, latest, to_come, above = selection.ultimate - selection.above_cap, {}, {}, {}
    for basis in bases:
        seen = basis if basis in experience.bases else experience.bases[0]  # or else reported is paid
        booked, position = latest_values(experience.booked[seen]), experience.position(seen)[..., None]
        latest[basis] = latest_values((experience.capped or experience.booked)[seen]) if cap else booked
        above[basis], path = booked - latest[basis], selection.projection[seen] - booked[..., None]
        if cap or claims_leave:
            shares = share_emerged(experience, own.developed[seen]) / selection.tail[seen][..., None]
            now = np.take_along_axis(shares, position, axis=-1)[..., 0]
            path = still_to_emerge(ultimate - latest[basis], ultimate * claims_leave, now, shares)
        to_come[basis] = sign * np.where(np.arange(len(experience.ages)) > position, path, 0.0)
    expected = selection.apriori / (1 + selection.excess_load) * experience.priced
    amounts = _signed(sign, latest), sign * ultimate, sign * expected
    no_load, fixed = np.zeros(len(ultimate)), sign * selection.selected_fixed
    yield Part(measure, "attritional", *amounts, to_come, no_load, fixed=fixed)
    if cap and cap.emergence:
        share = 1.0 if exposure is None else divide(_capped(own).sum(axis=1), exposure.sum(axis=1))
        load, emergence = sign * cap.load[:, 0] * share, cap.emergence
        expected = emergence.expected(cap.below(selection.holding_excess))
        amounts = _signed(sign, above), sign * selection.above_cap, sign * expected
        part = _thin_part(measure, "excess", experience, *amounts, load, emergence.pattern, emergence.season)
        # Where the excess usually falls, the savings are those on what is booked.
        savings = expected * np.maximum(emergence.emerged - 1, 0) - cap.savings
        yield replace(part, fixed=sign * savings, basis=cap.basis)


def with_ultimates(claims: pd.DataFrame, ordinary: Modelled, typed: Mapping[str, float]) -> pd.DataFrame:
    """Rows of `to_date` with an `ultimate`: developed for the claims of an event, and else as booked.

    An event's IBNR is the lesser of the chain ladder's and the case outstanding method's, both at the
    event's own age. So an event whose claims are all closed has none. `typed` has ultimates by event.
    """
    bases = ordinary.experience.bases
    booked, event = claims[bases[-1]].to_numpy(), claims["event"].to_numpy()
    of_event = (event != "") | (claims["apart"] == CATASTROPHE).to_numpy()
    emerged = {basis: _emerged(claims, ordinary, basis, np.zeros((len(claims), 1)))[:, 0] for basis in bases}
    ibnr = booked * np.maximum(1 / emerged[bases[-1]] - 1, 0) * of_event

    def of_its_event(amounts: Floats) -> Floats:
        groups = [event, claims["origin_index"].to_numpy()]
        return pd.Series(amounts).groupby(groups).transform("sum").to_numpy()

    if len(bases) == 2:
        case = (booked - claims["paid"].to_numpy()) * of_event
        per_case = np.maximum(1 - emerged["reported"], 0) / np.maximum(
            emerged["reported"] - emerged["paid"], 1e-6
        )
        ibnr = ibnr * np.clip(divide(of_its_event(case * per_case), of_its_event(ibnr)), 0, 1)
    ultimate = booked + ibnr
    for name, total in typed.items():
        if (own := event == name).any():
            key = np.maximum(ultimate[own], 0) if (ultimate[own] > 0).any() else np.ones(own.sum())
            ultimate[own] += (total - ultimate[own].sum()) * key / key.sum()
    return claims.assign(ultimate=ultimate)


def _large_part(
    measure: str, sign: float, own: Modelled, rows: pd.DataFrame, gross: Experience, exposure: Floats
) -> Part:
    """Claims over the threshold tell of those yet to grow or appear. A listed claim is a one-off."""
    over, bases = rows[rows["apart"] == OVER_THRESHOLD], own.experience.bases
    amounts = {basis: sign * over[basis].to_numpy() for basis in bases}
    moves = moves_of(over.assign(month=over["month_apart"]), gross, amounts)
    emergence = emergence_of(moves, gross, exposure, own.developed, own.selection.tail)
    latest = {basis: sign * by_cell(rows, rows[basis].to_numpy(), gross) for basis in gross.bases}
    expected, paid, booked = emergence.expected(exposure), latest[gross.bases[0]], latest[gross.bases[-1]]
    # Expected savings on case reserves can fall only where there are case reserves.
    developed = booked + expected * (1 - emergence.emerged)
    floor_adds = np.maximum(np.minimum(paid, booked) - developed, 0)
    listed = booked - by_cell(over, amounts[bases[-1]], gross)
    load = emergence.level + _load_of(listed, gross, exposure)
    found = _signed(sign, latest), sign * (developed + floor_adds), sign * expected, sign * load
    part = _thin_part(measure, "large", gross, *found, emergence.pattern, emergence.season)
    return replace(part, fixed=sign * floor_adds)


def _event_part(
    measure: str, sign: float, ordinary: Modelled, claims: pd.DataFrame, gross: Experience, exposure: Floats
) -> Part:
    """Each claim goes the rest of its way as ordinary losses of its own age do."""
    latest = {basis: by_cell(claims, claims[basis].to_numpy(), gross) for basis in gross.bases}
    ultimate = by_cell(claims, claims["ultimate"].to_numpy(), gross)
    alike = claims.groupby(["segment_index", "origin_index", "accident_month"], as_index=False)
    claims = alike[[*gross.bases, "ultimate"]].sum()
    origins, row = np.unique(claims["origin_index"], return_inverse=True)
    at, months = (claims["segment_index"].to_numpy(), row), np.arange(gross.ages[-1] + 1)
    ahead = np.maximum(months - gross.grid.elapsed[origins[row], None], 0)
    shares = {}
    for basis in gross.bases:
        emerged = _emerged(claims, ordinary, basis, ahead)[None] / ordinary.selection.tail[basis][at[0]]
        left = np.abs(claims["ultimate"] - claims[basis]).to_numpy()
        path, total = (
            np.zeros((len(exposure), len(origins), len(months))),
            np.zeros((len(exposure), len(origins), 1)),
        )
        np.add.at(path, at, still_to_emerge(left[None], 0 * left[None], emerged[..., 0], emerged)[0])
        np.add.at(total, at, left[:, None])
        shares[basis] = divide(path, total)
    pattern = Pattern(
        shares, np.minimum(np.searchsorted(origins, np.arange(len(gross.origins))), len(origins) - 1)
    )
    load = sign * _load_of(sign * ultimate, gross, exposure)
    return _thin_part(measure, "catastrophe", gross, latest, ultimate, 0 * ultimate, load, pattern)


def _thin_part(
    measure: str,
    kind: Kind,
    experience: Experience,
    latest: dict[Basis, Floats],
    ultimate: Floats,
    expected: Floats,
    load: Floats,
    pattern: Pattern,
    season: Floats | float = 1.0,
) -> Part:
    ages = np.broadcast_to(experience.ages, experience.grid.past.shape)
    to_come = {
        basis: emerging(pattern, basis, ultimate - booked, expected, experience.grid.elapsed, ages)
        for basis, booked in latest.items()
    }
    return Part(measure, kind, latest, ultimate, expected, to_come, load, pattern, season)


def emerging(
    pattern: Pattern, basis: Basis, left: Floats, expected: Floats, elapsed: Ints, ages: Ints
) -> Floats:
    """(S, O, K) how much of `left` (S, O) emerges from the ages `elapsed` (O,) to the `ages` (O, K)."""
    now = pattern.at(basis, elapsed[:, None])[..., 0]
    return still_to_emerge(left, expected, now, pattern.at(basis, ages)) * (ages > elapsed[:, None])


def _with_load(parts: list[Part], kind: Kind, load: Floats) -> list[Part]:
    """A typed load is for all the measures, so the first part of its kind carries it, even an empty one."""
    first = parts[0]
    nothing = _signed(0.0, first.latest), 0 * first.ultimate, 0 * first.ultimate, _signed(0.0, first.to_come)
    own = [part for part in parts if part.kind == kind] or [Part(first.measure, kind, *nothing, load)]
    loaded = [replace(part, load=load * (part is own[0])) for part in own]
    return [*(part for part in parts if part.kind != kind), *loaded]


def _load_of(amounts: Floats, gross: Experience, exposure: Floats) -> Floats:
    """(S,) one-offs as a share of attritional losses, over all origins."""
    counted = ~gross.is_prior
    return credible_levels(amounts * counted, exposure * counted, gross.segments)


def _capped(own: Modelled) -> Floats:
    ultimate, cap = own.selection.model_ultimate, own.selection.cap
    return ultimate - cap.within(ultimate) if cap else ultimate


def _signed(sign: float, amounts: Mapping[Basis, Floats]) -> dict[Basis, Floats]:
    return {basis: sign * each + 0.0 for basis, each in amounts.items()}


def _emerged(claims: pd.DataFrame, ordinary: Modelled, basis: Basis, ahead: Floats) -> Floats:
    """(C, K) the share that losses as old as each claim's will have reached, in `ahead` (C, K) months."""
    experience, shares = ordinary.experience, 1 / ordinary.developed[basis].cdf
    segment, elapsed = claims["segment_index"].to_numpy(int), experience.grid.elapsed
    mean_age = elapsed - np.minimum(elapsed, experience.calendar.step) / 2
    age = experience.valuation + 0.5 - claims["accident_month"].to_numpy()
    if experience.calendar.origin_basis != "accident":
        age = mean_age[claims["origin_index"].to_numpy(int)]
    emerged = np.ones(ahead.shape)
    for each in np.unique(segment):
        own, known = segment == each, experience.present[each]
        emerged[own] = np.interp(
            age[own, None] + ahead[own], mean_age[known][::-1], shares[each, known][::-1]
        )
    if experience.finer and experience.calendar.origin_basis == "accident":
        # The losses of an origin's first quarter are nearer to those of one day than the whole origin's are.
        pattern, first = ordinary.developed[basis], experience.finer.ages[0]
        usual = pattern.usual_exposure(experience)
        monthly = shares_by_month(experience, basis, usual, 1 / pattern.cdf_by_age)
        months = np.arange(monthly.shape[1])
        early, trust = by_season(monthly, np.r_[0, earned_by(usual, months[1:])], first)
        for each in np.unique(segment):
            own = segment == each
            read = np.interp(age[own, None] + ahead[own], months[first:] - first / 2, early[each, first:])
            emerged[own] += trust[each] * (early[each, first] > 0) * (read - emerged[own])
    return emerged
