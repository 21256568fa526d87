"""From the textbook's chain ladder to the selected reserve, a step at a time.

The line is valued again and again, each time with one more feature switched on. A step is what that feature
adds to the valuation before it, so its size depends on the order, which is that of `STEPS`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from rssm_model.arrays import Floats
from rssm_model.development.developed import Developed
from rssm_model.development.to_ultimate import develop_following
from rssm_model.method import Estimate
from rssm_model.selection.indications import CHAIN_LADDER, MODEL
from rssm_model.selection.result import Selection
from rssm_model.selection.select import choose, indications_of
from rssm_model.state_space.line_fit import LineFit
from rssm_model.triangles import Experience
from rssm_model.triangles.experience import latest_values
from rssm_model.triangles.factors import to_ultimate, volume_weighted
from schemas.base import Basis
from schemas.development import DevelopmentSettings
from schemas.line import LineSettings
from schemas.refusal import Refusal


class Step(NamedTuple):
    title: str
    turned_off_by: str


STEPS = {
    "chain_ladder": Step("Plain chain ladder", ""),
    "large_claims": Step("Large claims valued apart", "no claim_cap, [large_losses] or [catastrophes]"),
    "measures": Step("Measures valued apart", "no [measures]"),
    "paid_basis": Step("Paid in place of reported", '[reserves] basis = "reported"'),
    "exposure": Step("Seasons, uneven exposure and gaps", '[adjustments] exposure = "even"'),
    "chosen_factors": Step("Judgement on factors", "no averages, exclusions, typed factors or benchmarks"),
    "credibility": Step("Credibility of factors", '[development] pattern = "segment"'),
    "smoothing": Step("Smoothing of factors", "[change] smooth = false"),
    "peers": Step("Peers' factors", "no [peers]"),
    "speed": Step("Change in speed of settlement", "[change] speed = false"),
    "reporting_speed": Step("Change in speed of reporting", "[change] speed = false"),
    "inflation": Step("Change in inflation", "[change] inflation = false"),
    "case_adequacy": Step("Change in case reserves", "[change] case_adequacy = false"),
    "future_inflation": Step("Stated future inflation", "no [change] future_inflation"),
    "tail": Step("Tail", "no tail under [development]"),
    "a_priori": Step("A priori (Bornhuetter-Ferguson)", '[reserves] method = "chain_ladder"'),
    "method": Step("The method chosen", '[reserves] method = "chain_ladder"'),
    "floor": Step("No less than is booked", ""),
    "blend": Step("Blend of paid and reported", '[reserves] basis = "reported"'),
    "case_tail": Step("Case tail", "[reserves] case_tail = false"),
    "judgement": Step("Overrides", "no overrides"),
    "unexplained": Step("Not explained", ""),
}
ROUNDING = 1e-12
_OF_CREDIBILITY = {"pattern", "pool_ages", "credibility_freedom"}


def plain_chain_ladder(experience: Experience, triangles: Floats) -> Floats:
    """(S, O) each segment's ultimate on its own volume-weighted factors, for the exposure earned so far."""
    factors = volume_weighted(triangles[:, ~experience.is_prior] * (-1 if experience.is_negative else 1))
    cdf = to_ultimate(np.c_[factors, np.ones(len(factors))])
    position = np.where(np.isnan(triangles), 0, np.arange(triangles.shape[-1])).max(axis=-1)
    earned = experience.earned_share / experience.earned_share[0]
    return latest_values(triangles) * np.take_along_axis(cdf, position, axis=1) * earned


def steps_from_textbook(
    experience: Experience,
    developed: dict[Basis, Developed],
    fits: dict[Basis, LineFit],
    estimates: Sequence[Estimate],
    selection: Selection,
    settings: LineSettings,
) -> dict[str, Floats]:
    """(S, O) the plain chain ladder's ultimate, and then what each step adds to it."""
    indications = indications_of(experience, developed, fits, estimates, settings)
    lead = next(basis for basis in reversed(experience.bases) if indications.blend.weight[basis].any())
    excess, method = indications.excess, selection.method

    def valuations() -> Iterator[tuple[str, Floats]]:
        yield "chain_ladder", plain_chain_ladder(experience, experience.booked[experience.bases[-1]])
        yield "paid_basis", plain_chain_ladder(experience, experience.booked[lead])
        if experience.capped:
            capped = plain_chain_ladder(experience, experience.capped[lead])
            yield "large_claims", capped + excess.on(capped) + excess.unseen
        for name, patterns in _patterns(experience, developed, settings):
            modelled = patterns[lead].for_method(method).chain_ladder
            yield name, modelled + excess.on(modelled)
        first = {MODEL: "a_priori", CHAIN_LADDER: "floor"}.get(method, "method")
        stages: dict[str, dict[str, Any]] = {first: {"basis": lead}}
        if len(developed) == 2:
            stages |= {"blend": {"case_tail": False}, "case_tail": {}}
        for name, keys in stages.items():
            then = indications_of(experience, developed, fits, estimates, _with(settings, reserves=keys))
            try:
                yield name, choose(replace(then, excess=excess), method, ())[0].ultimate
            except Refusal:  # the method has no estimate on the lead basis, so it comes in with the blend
                continue
        yield "judgement" if len(selection.tables["overrides"]) else "unexplained", selection.ultimate

    steps, before = {}, np.zeros(experience.premium.shape)
    for name, ultimate in valuations():
        ultimate = ultimate * experience.present
        moved = np.abs(ultimate - before) > ROUNDING * np.abs(ultimate)
        steps[name], before = np.where(moved, ultimate - before, 0.0), np.where(moved, ultimate, before)
    return steps


def _patterns(
    experience: Experience, developed: dict[Basis, Developed], settings: LineSettings
) -> Iterator[tuple[str, dict[Basis, Developed]]]:
    """The patterns with one more feature each, of those that the line has. The last are the line's own."""
    own, change = settings.development, settings.change
    tails = {name for name in DevelopmentSettings.model_fields if "tail" in name}
    usual = DevelopmentSettings()
    no_tail = own.model_copy(update={name: getattr(usual, name) for name in tails})
    bare = DevelopmentSettings(pattern="segment")
    by_segment = no_tail.model_copy(update={name: getattr(bare, name) for name in _OF_CREDIBILITY})
    plain = change.model_copy(update={"enabled": False})
    found = change.model_copy(update={"future_inflation": None})
    kinds = [kind for kind in STEPS if kind in next(iter(developed.values())).changes]

    # Each stage's name, whether the line has it, its [development] and [change], and the changes followed
    stages = [
        ("exposure", True, bare, plain, []),
        ("chosen_factors", by_segment != bare, by_segment, plain, []),
        ("credibility", len(experience.segments) > 1, no_tail, plain, []),
        ("smoothing", change.enabled and change.smooth, no_tail, found, []),
        ("peers", experience.peers is not None, no_tail, found, []),
        *((kind, True, no_tail, found, kinds[: at + 1]) for at, kind in enumerate(kinds)),
        ("future_inflation", change.enabled and change.future_inflation is not None, no_tail, change, kinds),
        ("tail", no_tail != own, own, change, kinds),
    ]
    *earlier, last = (stage for stage in stages if stage[1])
    line = replace(experience, peers=None)
    for name, _, development, following, followed in earlier:
        line = experience if name == "peers" else line
        then = settings.model_copy(update={"development": development, "change": following})
        yield name, develop_following(line, then, followed)
    yield last[0], developed


def _with(settings: LineSettings, reserves: dict[str, Any]) -> LineSettings:
    return settings.model_copy(update={"reserves": settings.reserves.model_copy(update=reserves)})
