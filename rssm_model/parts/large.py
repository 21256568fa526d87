"""Large and catastrophe losses: which claims they are, and their reserves.

They are taken out of the triangles that the models see. A claim over the threshold is reserved as booked,
and every origin holds IBNR for those that have yet to grow or appear. A listed claim is reserved as booked.
A catastrophe is developed from its own date.
"""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from rssm_model.arrays import Floats, divide
from rssm_model.development import Developed
from rssm_model.parts.claims import (
    CATASTROPHE,
    LISTED,
    OVER_THRESHOLD,
    Additive,
    by_age,
    by_cell,
    to_date,
)
from rssm_model.parts.parts import Kind, Part
from rssm_model.triangles import Experience
from schemas.base import Basis
from schemas.liability import CatastropheSettings, LargeLossSettings
from schemas.refusal import Refusal


def set_apart(
    movements: pd.DataFrame, large: LargeLossSettings, catastrophes: CatastropheSettings
) -> pd.DataFrame:
    """The movements with `apart` filled in, and `month_apart`, from which each counts as set apart.

    A claim is large from the month in which it first passes the threshold, and stays so. Were its earlier
    amounts taken out too, old origins would lack claims that young ones still hold, and the factors of the
    one would not suit the other.
    """
    since = movements["month"]
    ids, apart = movements["claim_id"], np.full(len(movements), "", dtype=object)
    if large.threshold is not None:
        monthly = movements.groupby(["claim", "month"])[["paid", "reported"]].sum()
        over = monthly[monthly.groupby("claim").cumsum().max(axis=1) > large.threshold].reset_index()
        since = movements["claim"].map(over.groupby("claim")["month"].min())
        apart[since.notna() & (ids != "")] = OVER_THRESHOLD
    apart[ids.isin(large.claims)] = LISTED
    apart[ids.isin(catastrophes.claims)] = CATASTROPHE
    if "event" in movements:
        events, named = movements["event"], [*catastrophes.events, *catastrophes.ultimates]
        apart[events != "" if catastrophes.events == "all" else events.isin(named)] = CATASTROPHE
    month = np.where(apart == OVER_THRESHOLD, np.fmax(movements["month"], since), movements["month"])
    return movements.assign(apart=pd.array(apart, dtype="str"), month_apart=month.astype(np.int64))


def less_claims(
    cells: pd.DataFrame, movements: pd.DataFrame, experience: Experience, cap: float | None
) -> pd.DataFrame:
    """A table of cells, as `build_experience` takes it, without the amounts of these claims."""
    if movements.empty or cells.empty:
        return cells
    bases = ["paid", "reported"]
    movements = movements.assign(month=movements["month_apart"])
    moved = movements.groupby(["claim", "segment_index", "origin", "month"])[bases].sum()
    if cap is not None:
        capped = moved.groupby("claim").cumsum().clip(upper=cap)
        moved = moved.join((capped - capped.groupby("claim").shift(fill_value=0)).add_suffix("_capped"))
    keys = ["segment_index", "origin"]
    amounts = moved.groupby([*keys, "month"]).sum().groupby(keys).cumsum().reset_index()

    levels, segment = list(experience.levels), np.zeros(len(cells), np.int64)
    if levels:
        paths = pd.MultiIndex.from_tuples(experience.segments)
        segment = paths.get_indexer(pd.MultiIndex.from_frame(cells[levels].astype(object)))
    origin = cells["origin"].to_numpy()
    wanted = pd.DataFrame({"segment_index": segment, "origin": origin, "month": origin + cells["age"] - 1})
    wanted = wanted.astype("int64").reset_index(drop=True).sort_values("month")
    amounts = amounts.astype(dict.fromkeys(wanted, "int64")).sort_values("month")
    found = pd.merge_asof(wanted, amounts, on="month", by=keys).set_axis(wanted.index).sort_index()

    def less(name: str) -> Floats:
        taken = found[name].fillna(0).to_numpy()
        rest = cells[name].to_numpy() - taken
        return np.where(np.abs(rest) <= 1e-12 * np.abs(taken), 0.0, rest)  # rounding is not a loss

    return cells.assign(**{name: less(name) for name in moved if name in cells})


def parts_apart(
    movements: pd.DataFrame,
    experience: Experience,
    developed: Mapping[Basis, Developed],
    attritional: Floats,
    signs: Mapping[str, float],
    settings: CatastropheSettings,
) -> Iterator[Part]:
    """The large and the catastrophe part of each measure in `signs`.

    `attritional` (S, O) is the ultimate of all the other losses, and `developed` their pattern.
    """
    lead = experience.bases[-1]
    apart = movements[movements["apart"] != ""]
    claims = with_ultimates(to_date(apart, ("claim", "measure")), experience, developed, settings)
    additive, tail = Additive.of(experience, attritional), line_tail(developed[lead], attritional)
    kinds: dict[Kind, list[str]] = {"large": [OVER_THRESHOLD, LISTED], "catastrophe": [CATASTROPHE]}
    for measure, sign in signs.items():
        for kind, reasons in kinds.items():
            own = claims[(claims["measure"] == measure) & claims["apart"].isin(reasons)]
            if own.empty:
                continue
            latest = {basis: by_cell(own, own[basis].to_numpy(), experience) for basis in experience.bases}
            if kind == "catastrophe":
                yield Part(measure, kind, latest, by_cell(own, own["ultimate"].to_numpy(), experience))
                continue
            over = apart[(apart["measure"] == measure) & (apart["apart"] == OVER_THRESHOLD)]
            over = over.assign(month=over["month_apart"])
            origins = np.arange(len(experience.origins))
            triangle = by_age(over, over["origin_index"].to_numpy(int), len(origins), lead, experience)
            to_come = additive.to_come(additive.emerged(triangle, origins), tail)
            ultimate = latest[lead] + to_come * np.maximum(attritional, 0)
            # Expected savings on case reserves can fall only where there are case reserves.
            least = np.minimum(sign * latest[experience.bases[0]], sign * latest[lead])
            yield Part(measure, kind, latest, sign * np.maximum(sign * ultimate, least))


def line_tail(developed: Developed, weights: Floats) -> float:
    """The segments' tail factors, weighted by `weights` (S, O)."""
    size = np.maximum(weights, 0).sum(axis=1)
    return float(divide(developed.ldf[:, -1] @ size, size.sum(), 1.0))


def with_ultimates(
    claims: pd.DataFrame,
    experience: Experience,
    developed: Mapping[Basis, Developed],
    settings: CatastropheSettings,
) -> pd.DataFrame:
    """Rows of `to_date` with an `ultimate`: developed for the claims of an event, and else as booked.

    An event's IBNR is the lesser of the chain ladder's and the case outstanding method's, both at the
    event's own age. So an event whose claims are all closed has none.
    """
    lead = experience.bases[-1]
    booked = claims[lead].to_numpy()
    of_event = ((claims["event"] != "") | (claims["apart"] == CATASTROPHE)).to_numpy()
    emerged = {basis: _emerged(claims, experience, pattern) for basis, pattern in developed.items()}
    ibnr = booked * np.maximum(1 / emerged[lead] - 1, 0) * of_event
    event = claims["event"].to_numpy()

    def of_its_event(amounts: Floats) -> Floats:
        groups = [event, claims["origin_index"].to_numpy()]
        return pd.Series(amounts).groupby(groups).transform("sum").to_numpy()

    if len(emerged) == 2:
        case = booked - claims["paid"].to_numpy()
        per_case = np.maximum(1 - emerged["reported"], 0) / np.maximum(
            emerged["reported"] - emerged["paid"], 1e-6
        )
        ibnr = ibnr * np.clip(divide(of_its_event(case * per_case * of_event), of_its_event(ibnr)), 0, 1)
    ultimate = booked + ibnr
    for name, typed in settings.ultimates.items():
        if not (own := event == name).any():
            raise Refusal(
                f"Line {experience.line!r} has no claim of the event {name!r}, which `ultimates` under "
                "[catastrophes] names. Check its spelling."
            )
        key = np.maximum(ultimate[own], 0) if (ultimate[own] > 0).any() else np.ones(own.sum())
        ultimate[own] += (typed - ultimate[own].sum()) * key / key.sum()
    return claims.assign(ultimate=ultimate)


def _emerged(claims: pd.DataFrame, experience: Experience, developed: Developed) -> Floats:
    """(C,) the share of ultimate that losses as old as each claim's accident have usually reached."""
    segment, origin = claims["segment_index"].to_numpy(int), claims["origin_index"].to_numpy(int)
    emerged = 1 / developed.cdf[segment, origin]
    if experience.calendar.origin_basis != "accident":
        return emerged
    elapsed = experience.grid.elapsed
    mean_age = elapsed - np.minimum(elapsed, experience.calendar.step) / 2
    age = experience.valuation + 0.5 - claims["accident_month"].to_numpy()
    for each in np.unique(segment):
        own, known = segment == each, experience.present[each]
        emerged[own] = np.interp(age[own], mean_age[known][::-1], 1 / developed.cdf[each, known][::-1])
    return emerged
