"""What a valuation expects of the months after it, so that the next one can tell a surprise."""

import numpy as np

from rssm_model.arrays import Floats, Ints, divide
from rssm_model.cash_flows import tail_shares
from rssm_model.development.reading import detours_by_month, share_emerged, shares_by_month
from rssm_model.emergence import Pattern
from rssm_model.grid.exposure import earned_by
from rssm_model.parts.parts import Part
from rssm_model.valuation.line_result import LineResult
from rssm_model.valuation.parts import emerging
from schemas.base import Basis

# The months after the valuation for which the expectation is kept. Others are read in a straight line.
MONTHS_AHEAD = np.array([*range(13), 15, 18, 21, 24, 36, 48, 60, 120])


def expectations(line: LineResult, part: Part, basis: Basis, periods: Ints) -> dict[str, Floats]:
    """(S, P, months ahead) of one part, for the origins and the `periods` after them:

    - `expected`: the cumulative amount on the exposure that is earned by the valuation
    - `matured`: the share of that exposure's ultimate that has emerged
    - `emerged`: the share that has emerged of all the exposure earned by then
    """
    ages = (line.experience.valuation + 1 - periods)[:, None] + MONTHS_AHEAD
    in_tail = tail_shares(line.experience, line.selection, basis, line.settings.discount).cumsum(axis=1)
    model = line.by_measure[part.measure]
    if part.pattern is None:
        return _on_ordinary_pattern(model, part, basis, ages, in_tail)
    return _on_own_pattern(model, part, part.pattern, basis, ages, in_tail)


def _on_own_pattern(
    model: LineResult, part: Part, pattern: Pattern, basis: Basis, ages: Ints, in_tail: Floats
) -> dict[str, Floats]:
    grid, size = model.experience.grid, len(model.experience.origins)
    ages, oldest = np.c_[np.maximum(ages, 0), np.full(len(ages), grid.ages[-1])], grid.ages[-1]
    knots = oldest + grid.step * np.arange(in_tail.shape[1] + 1)
    beyond = np.array([np.interp(ages[:, :-1], knots, [0, *shares]) for shares in in_tail])

    def with_tail(path: Floats, final: Floats | float) -> Floats:
        whole = path[..., :-1] + (final - path[..., -1:]) * beyond[:, : path.shape[1]]
        return np.pad(whole, ((0, 0), (0, len(ages) - path.shape[1]), (0, 0)))

    latest = part.latest[basis]
    to_come = emerging(pattern, basis, part.ultimate - latest, part.expected, grid.elapsed, ages[:size])
    usual = model.developed[model.lead_basis].usual_exposure(model.experience)
    return {
        "expected": with_tail(latest[..., None] + to_come, part.ultimate[..., None]),
        "matured": with_tail(pattern.at(basis, ages[:size]), 1.0),
        "emerged": with_tail(
            pattern.of_whole_origin(basis, ages) / earned_by(usual, np.maximum(ages, 1)), 1.0
        ),
    }


def _on_ordinary_pattern(
    model: LineResult, part: Part, basis: Basis, ages: Ints, in_tail: Floats
) -> dict[str, Floats]:
    experience, projection = model.experience, part.latest[basis][..., None] + part.to_come[basis]
    basis = basis if basis in experience.bases else experience.bases[0]
    grid, pattern, size = experience.grid, model.developed[basis], len(experience.origins)
    usual, tail = pattern.usual_exposure(experience), model.selection.tail[basis][..., None]
    knots = np.r_[0, grid.ages, grid.ages[-1] + grid.step * np.arange(1, in_tail.shape[1] + 1)]
    wanted = np.clip(ages, 0, knots[-1])
    later = np.maximum(np.searchsorted(knots, wanted), 1)
    low, high = knots[later - 1], knots[later]

    monthly = shares_by_month(experience, basis, usual, 1 / pattern.cdf_by_age)
    monthly[:, 1:] /= earned_by(usual, np.arange(1, monthly.shape[1]))
    start, there, end = (monthly[:, np.minimum(each, grid.ages[-1])] for each in (low, wanted, high))
    along = divide(
        (there - start) * np.sign(end - start), np.abs(end - start) - 1e-15, (wanted - low) / (high - low)
    )
    along = np.clip(along, -1, 2)
    detour: Floats | float = 0.0  # payments follow the cash flows, which know none
    if basis == "reported":
        detours = detours_by_month(experience, basis, usual) / pattern.cdf_by_age[:, -1:]
        by_then = detours[:, np.minimum(wanted, grid.ages[-1])]
        detour = by_then / earned_by(usual, np.maximum(wanted, 1)) / tail

    def read(by_age: Floats, final: Floats | float) -> Floats:
        last = by_age[..., -1:]
        path = np.concatenate([0 * last, by_age, last + (final - last) * in_tail[:, None]], axis=-1)
        before, after = (np.take_along_axis(path, at[None], axis=-1) for at in (later - 1, later))
        return before + along * (after - before) + detour * final

    def with_later_periods(by_origin: Floats, each: Floats | float) -> Floats:
        shape = (len(by_origin), len(ages) - size, by_origin.shape[-1])
        return np.concatenate([by_origin, np.broadcast_to(each, shape)], axis=1)

    emerged = np.broadcast_to(pattern.emerged(experience) / tail, projection.shape)
    # A later origin develops as the last one does, unless that one's exposure is of an unusual shape.
    plain = 1 / (pattern.cdf_by_age * earned_by(usual, grid.ages))[:, None] / tail
    of_later = np.where(experience.exposure.unusual[:, -1:, None], plain, emerged[:, -1:])
    return {
        "expected": read(
            with_later_periods(projection, 0.0), with_later_periods(part.ultimate[..., None], 0.0)
        ),
        "matured": read(with_later_periods(share_emerged(experience, pattern) / tail, 0.0), 1.0),
        "emerged": read(with_later_periods(emerged, of_later), 1.0),
    }
