"""One line's extract, as the triangles of each of its measures."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from rssm_model.arrays import Floats
from rssm_model.grid.periods import Calendar
from rssm_model.parts.claims import less_claims, placed, set_apart
from rssm_model.parts.parts import WHOLE, LineData
from rssm_model.reinsurance.treaties import check_treaties
from rssm_model.triangles import Experience
from rssm_model.triangles.experience import latest_values
from schemas.liability import CEDED
from schemas.line import LineSettings
from schemas.refusal import Refusal
from schemas.study import Study
from tasks.experience import experience_of
from tasks.extracts import LineExtract
from tasks.ingest.text.vocabulary import NAMES_A_RECOVERY

_AMOUNTS = ("paid", "reported", "paid_capped", "reported_capped")


def line_data(
    study: Study, line: str, extract: LineExtract, valuation: date, *, events_may_follow: bool = False
) -> LineData:
    """The gross triangles, and those that the models see for each measure.

    Before the study's own date, or if `events_may_follow`, the study may name an event that is yet to happen.
    """
    gross, settings = experience_of(study, line, extract, valuation), study.for_line(line)
    sets_apart = bool(settings.large_losses.model_fields_set or settings.catastrophes.model_fields_set)
    claims = _claims(extract, gross, settings)
    if not events_may_follow and valuation >= (study.study.valuation_date or valuation):
        _refuse_unknown_events(line, claims, settings)
    apart = None if claims is None else claims[claims["apart"] != ""]
    seasons = _without(extract.accident_months, apart, gross)

    def modelled(measure: str, cells: pd.DataFrame, sign: float) -> Experience:
        if apart is not None and measure != CEDED:
            own = apart if measure == WHOLE else apart[apart["measure"] == measure]
            cells = less_claims(cells, own, gross, study.for_line(line, measure).adjustments.claim_cap)
        cells = cells.assign(**{name: sign * cells[name] + 0.0 for name in _AMOUNTS if name in cells})
        found = experience_of(study, line, replace(extract, cells=cells, accident_months=seasons), valuation)
        # Peers are of the whole loss, and no guide to one part of it.
        return found if measure == WHOLE else replace(found, measure=measure, peers=None)

    cells = {name: own for name, own in extract.measures.items() if _has_amounts(own)}
    if extract.ceded is not None and _has_amounts(extract.ceded):
        cells[CEDED] = extract.ceded
    negative = tuple(name for name, own in cells.items() if _is_negative(study, line, name, own))
    triangles = {
        name: modelled(
            name, _on_every_cell(own, extract.cells, gross.levels), -1.0 if name in negative else 1.0
        )
        for name, own in cells.items()
    }
    if apart is not None and len(apart):
        triangles[WHOLE] = modelled(WHOLE, extract.cells, 1.0)
    data = LineData(
        gross,
        triangles,
        negative,
        {
            name: own.ratio_to
            for name, own in study.measures.items()
            if own.ratio_to in cells and own.ratio_to
        },
        claims,
        _ceded_premium(extract.premium, gross),
        has_parts=sets_apart or bool(cells.keys() - {CEDED}),
    )
    _refuse_unless_it_adds_up(data)
    return data


def check_reinsurance(study: Study, lines: Mapping[str, LineExtract]) -> None:
    """Refuse treaties that contradict each other, or that need what the extracts lack."""
    # A line with no losses yet needs no claims.
    columns = {
        line: ["event"] if not _has_amounts(own.cells) else None if own.claims is None else list(own.claims)
        for line, own in lines.items()
    }
    check_treaties(study.reinsurance, Calendar.of(study.study), columns)


def _claims(extract: LineExtract, gross: Experience, settings: LineSettings) -> pd.DataFrame | None:
    large, catastrophes = settings.large_losses, settings.catastrophes
    by_event = bool(catastrophes.events or catastrophes.ultimates)
    asked = {"large_losses": large.threshold or large.claims, "catastrophes": by_event or catastrophes.claims}
    if extract.claims is None:
        for table in (table for table, given in asked.items() if given and _has_amounts(extract.cells)):
            raise Refusal(
                f"Line {gross.line!r}: [{table}] needs single claims, and the extract has no claim ids. "
                "Map claim_id under [claims] columns, in transactions or snapshots, or remove the table."
            )
        return None
    if by_event and "event" not in extract.claims:
        raise Refusal(
            f"Line {gross.line!r}: [catastrophes] names events, and the extract has no event codes. "
            'Map them under [claims], as in columns = { event = "Cat Code" }, or list the claims.'
        )
    return set_apart(placed(extract.claims, gross), large, catastrophes)


def _without(
    by_month: pd.DataFrame | None, claims: pd.DataFrame | None, gross: Experience
) -> pd.DataFrame | None:
    """Losses by month of accident, less those of the claims: a storm in May is no season."""
    if by_month is None or claims is None or claims.empty:
        return by_month
    paths = pd.DataFrame(gross.segments, columns=list(gross.levels)).iloc[claims["segment_index"]]
    less = paths.set_axis(claims.index).assign(
        accident_month=claims["accident_month"], losses=-claims[gross.bases[-1]]
    )
    return pd.concat([by_month, less], ignore_index=True)


def _refuse_unknown_events(line: str, claims: pd.DataFrame | None, settings: LineSettings) -> None:
    events = set() if claims is None or "event" not in claims else set(claims["event"].unique()) - {""}
    for name in settings.catastrophes.ultimates.keys() - events if events else ():
        raise Refusal(
            f"Line {line!r} has no claim of the event {name!r}, which `ultimates` under "
            "[catastrophes] names. Check its spelling."
        )


def _has_amounts(cells: pd.DataFrame) -> bool:
    return any(cells[name].fillna(0).any() for name in _AMOUNTS if name in cells)


def _is_negative(study: Study, line: str, measure: str, cells: pd.DataFrame) -> bool:
    total = sum(cells[name].sum() for name in ("paid", "reported") if name in cells)
    stated = study.measures[measure].recovery if measure in study.measures else None
    if total > 0 and (stated or (stated is None and NAMES_A_RECOVERY.search(measure))):
        raise Refusal(
            f"Line {line!r}: the amounts of [measures.{measure}] are positive, so they would add to the "
            'losses. If they are recoveries, put a minus before the header, as in paid = "-Recoveries". '
            "If they are a cost, set recovery = false."
        )
    return bool(total < 0 and stated is not False)


def _on_every_cell(cells: pd.DataFrame, gross: pd.DataFrame, levels: tuple[str, ...]) -> pd.DataFrame:
    """A measure's cells on those of the gross line, with zeros where an origin has none of the measure."""
    keys = [*levels, "origin", "age"]
    amounts = [name for name in _AMOUNTS if name in cells and cells[name].notna().any()]
    counts = [name for name in ("claim_count", "closed_count") if name in gross]
    table = gross[[*keys, *counts]].merge(cells[[*keys, *amounts]], on=keys, how="left", indicator=True)
    found = (table.pop("_merge") == "both").groupby([table[key] for key in keys[:-1]]).transform("any")
    table.loc[~found, amounts] = 0.0
    return table


def _ceded_premium(premium: pd.DataFrame, gross: Experience) -> Floats | None:
    if "ceded_premium" not in premium:
        return None
    rows = {path: index for index, path in enumerate(gross.segments)}
    segment = [rows[tuple(path)] for path in premium[list(gross.levels)].to_numpy()]
    amounts = np.zeros(gross.premium.shape)
    amounts[segment, np.searchsorted(gross.origins, premium["origin"])] = premium["ceded_premium"].fillna(0)
    return -amounts if amounts.sum() < 0 else amounts


def _refuse_unless_it_adds_up(data: LineData) -> None:
    """Measures from separate triangles may end at different evaluations."""
    whole = data.of(WHOLE)
    measures = {name: data.of(name) for name in data.measures if name not in (WHOLE, CEDED)}
    for basis in whole.bases if measures else ():
        parts = [
            data.sign(name) * latest_values(own.booked.get(basis, own.booked[own.bases[0]]))
            for name, own in measures.items()
        ]
        gap = np.abs(np.sum(parts, axis=0) - latest_values(whole.booked[basis]))
        if (apart := gap > 1e-6 + 1e-9 * np.abs(parts).sum(axis=0)).any():
            raise Refusal(
                f"Line {whole.line!r}: the measures' latest {basis} amounts do not add up to the line's in "
                f"{whole.origin_labels[np.nonzero(apart)[1][0]]}. Give every measure the same bases and the "
                "same latest evaluation."
            )
