"""The tables of gross, ceded and net, and what a reviewer must know about them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rssm_model.arrays import Floats
from rssm_model.grid.periods import last_day
from rssm_model.notes import Note
from rssm_model.reinsurance.net import (
    PAID,
    REPORTED,
    ULTIMATE,
    Ceded,
    Cession,
    cede_book,
    ceded_in_extract,
    gross_amounts,
)
from rssm_model.reinsurance.net_ranges import ceded_outcomes, outcomes_by_shares
from rssm_model.reinsurance.treaties import name_of
from rssm_model.tables.line_tables import stacked, with_keys
from rssm_model.valuation.line_result import LineResult
from rssm_model.valuation.totals import by_origin
from schemas.reinsurance import Treaty

SIDES = ("gross", "ceded", "net")
FEW_CLAIMS = 10


@dataclass(frozen=True)
class Net:
    tables: dict[str, pd.DataFrame]
    ceded_outcomes: dict[str, Floats]  # (N,) of each line, for the gross outcomes that were given
    notes: list[Note]


def net_of(
    results: Mapping[str, LineResult],
    treaties: Sequence[Treaty],
    outcomes: Mapping[str, Floats],
    seed: int,
) -> Net:
    """By the treaties; with none, by the ceded amounts in the extract. `outcomes` is empty without ranges."""
    if treaties:
        cession = cede_book(results, treaties)
        ceded, names = cession.lines, [name_of(treaties, number) for number in range(len(treaties))]
        drawn = ceded_outcomes(cession, outcomes, seed) if outcomes else {}
        notes = _notes(cession, results, names)
    else:
        ceded, names = (
            {line: ceded_in_extract(result) for line, result in results.items()},
            ["Ceded in the extract"],
        )
        drawn = {line: _by_shares(results[line], ceded[line], own, seed) for line, own in outcomes.items()}
        message = (
            "Ceded amounts are from the extract. The treaties' terms are unknown, so in the net range each "
            "origin cedes the same share of every outcome."
        )
        notes = [Note("ceded_in_extract", message, "info")]
    tables = stacked(
        (name, with_keys(table, results[line].experience))
        for line, own in ceded.items()
        for name, table in _line_tables(results[line], own, names).items()
    )
    return Net(tables, drawn, notes)


def _amounts(result: LineResult, losses: Floats, premium: Floats, payments: Floats) -> dict[str, Floats]:
    """(..., S, O) columns from (..., 3, S, O) losses, unknown where the line lacks the basis."""
    bases, flows = result.experience.bases, result.cash_flows
    paid, reported, ultimate = (losses[..., row, :, :] for row in (PAID, REPORTED, ULTIMATE))
    paid, reported = (
        amount + (0 if basis in bases else np.nan)
        for amount, basis in ((paid, "paid"), (reported, "reported"))
    )
    factors = None if flows is None else flows.factors
    return {
        "paid": paid,
        "ultimate": ultimate,
        "unpaid": ultimate - paid,
        "earned_premium": premium,
        "reported": reported,
        "ibnr": ultimate - reported,
        "discounted_unpaid": paid * np.nan if factors is None else payments @ factors,
    }


def _sides(gross: Mapping[str, Floats], ceded: Mapping[str, Floats]) -> dict[str, Floats]:
    return {
        f"{side}_{name}": amount
        for name in gross
        for side, amount in zip(SIDES, (gross[name], ceded[name], gross[name] - ceded[name]), strict=True)
    }


def _line_tables(result: LineResult, ceded: Ceded, names: Sequence[str]) -> dict[str, pd.DataFrame]:
    experience, flows = result.experience, result.cash_flows
    payments = (
        np.zeros(ceded.payments.shape[1:]) if flows is None or flows.by_origin is None else flows.by_origin
    )
    gross = _amounts(result, gross_amounts(result), experience.premium, payments)
    by_treaty = _amounts(result, ceded.losses, ceded.premium, ceded.payments)
    columns = _sides(gross, {name: amounts.sum(axis=0) for name, amounts in by_treaty.items()})
    count, size = len(names), len(experience.origins)
    treaties = pd.DataFrame(
        {
            "origin_index": np.tile(np.arange(size), count),
            "treaty": np.repeat(names, size),
            **{f"ceded_{name}": amounts.sum(axis=1).ravel() for name, amounts in by_treaty.items()},
        }
    )
    cedes = (ceded.losses.any(axis=(1, 2)) | ceded.premium.any(axis=1)).ravel()
    tables = {"net": by_origin(experience, **columns), "line_treaties": treaties[cedes]}
    if flows is not None and flows.ends is not None and flows.factors is not None:
        both = [amounts.sum(axis=-2) for amounts in (payments, ceded.payments.sum(axis=0))]
        segment, period = np.nonzero((both[0] != 0) | (both[1] != 0))
        sides = _sides(
            *(
                {"payment": each[segment, period], "discounted": (each * flows.factors)[segment, period]}
                for each in both
            )
        )
        ends = pd.array([last_day(end).isoformat() for end in flows.ends], dtype="str")
        tables["net_cash_flows"] = pd.DataFrame(
            {"segment_index": segment, "period_end": ends[period], **sides}
        )
    return tables


def _by_shares(result: LineResult, ceded: Ceded, outcomes: Floats, seed: int) -> Floats:
    gross, own = (each[ULTIMATE] - each[PAID] for each in (gross_amounts(result), ceded.losses[0]))
    return outcomes_by_shares(outcomes, gross.sum(axis=0), own.sum(axis=0), result.experience.origins, seed)


def _notes(cession: Cession, results: Mapping[str, LineResult], names: Sequence[str]) -> list[Note]:
    programme, notes = cession.programme, []
    on_claims = [
        number for number, treaty in enumerate(programme.treaties) if treaty.kind == "excess_of_loss"
    ]
    for line, own in programme.of_line.items():
        typed = [
            each for each in results[line].overrides if each.ultimate is not None and not each.large_claim
        ]
        if typed and programme.covered[on_claims][:, own].any():
            message = (
                f"{len(typed)} typed ultimate(s) add nothing to the excess of loss recoveries. If one is for "
                "a large claim, give it `large_claim = true`, or that claim's id."
            )
            notes.append(Note("typed_ultimate_not_in_layer", message, "info", line))
    for number, (treaty, name) in enumerate(zip(programme.treaties, names, strict=True)):
        if not programme.covered[number].any():
            message = f"Treaty {name!r} covers no origin up to the valuation, so it cedes nothing."
            notes.append(Note("treaty_covers_nothing", message, "info"))
            continue
        if treaty.kind != "quota_share" and treaty.premium_rate is None:
            message = (
                f"Treaty {name!r} has no `premium_rate`, so net premium and net profitability leave out "
                "its cost. Net reserves are not affected."
            )
            notes.append(Note("treaty_without_premium", message, "info"))
        for line, own in programme.of_line.items():
            covered, claims = programme.covered[number, own], cession.growth[line].claims_in_layer[number]
            if treaty.unit == "claim" and covered.any() and claims < FEW_CLAIMS:
                message = (
                    f"The ceded IBNR of treaty {name!r} rests on only {claims} claim(s) that have reached it."
                    if claims
                    else f"No claim has reached treaty {name!r}. Its ceded IBNR is only what open claims "
                    "would add by growing as others have, so it may be too low."
                )
                notes.append(Note("thin_layer", message, "info", line))
            cut = np.isin(programme.origin[own], programme.origin[own][covered]) & ~covered
            if cut.any():
                split = (
                    "Its IBNR is"
                    if results[line].claims is not None
                    else "With no claim ids, all its amounts are"
                )
                message = (
                    f"Treaty {name!r} covers only part of an origin. {split} shared by the exposure of the "
                    "months covered; a finer `grain` would be exact."
                )
                notes.append(
                    Note(
                        "treaty_cuts_origin",
                        message,
                        "info" if results[line].claims is not None else "warning",
                        line,
                    )
                )
    return notes
