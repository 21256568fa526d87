"""What a review starts from: each line's triangles and fits, and the figures of the last valuation."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import pandas as pd

from flows.review.valuing import FITTED_STEPS, LineValuer
from flows.stage_order import plan
from reports_templates.review.shown import Earlier
from rssm_model.portfolio.portfolio import Portfolio
from rssm_model.pricing.result import LinePricing
from rssm_model.valuation.line_result import LineResult
from schemas.overrides import Override
from schemas.refusal import Refusal
from schemas.study import Study
from schemas.study_file import load_study
from tasks.ingest import read_extracts
from tasks.job import Job
from tasks.line_data import line_data
from tasks.pricing import price_one
from tasks.publish.earlier_factors import as_named, read_earlier_factors
from tasks.publish.prior import Prior, find_prior
from tasks.stages.ingest_stage import portfolio_of


@dataclass(frozen=True)
class Book:
    job: Job
    study: Study  # as its file has it, with no picks laid over it
    valuers: dict[str, LineValuer]
    portfolios: dict[str, Portfolio | None]
    prior: Prior | None
    _priced: dict[Hashable, tuple[list[LineResult], LinePricing]] = field(default_factory=dict)
    _earlier: dict[str, dict[str, Earlier]] = field(default_factory=dict)

    def earlier(self, line: str, measure: str) -> Earlier | None:
        """What the earlier valuation published for a line, or for one of its measures."""
        if self.prior and measure not in self._earlier:
            self._earlier[measure] = _read_earlier(self.prior, self.study.study.segments, measure)
        return self._earlier.get(measure, {}).get(line)

    def pricing(
        self, line: str, results: dict[str, LineResult], overrides: Sequence[Override]
    ) -> LinePricing:
        """A line's indication on these results. The latest is remembered, since a pick asks for it twice."""
        key = (line, *overrides, *map(id, results.values()))
        if key not in self._priced:
            found = price_one(self.study, results, overrides, self.portfolios, line)
            self._priced.clear()
            self._priced[key] = list(results.values()), found  # held, so that no other result takes their ids
        return self._priced[key][1]

    @cached_property
    def claims(self) -> dict[str, pd.DataFrame]:
        """Each line's claim histories; none if the extract has no claim ids. Read when first asked for."""
        from tasks.ingest import read_claims

        return read_claims(self.study, self.job.folder, self.job.valuation)


def open_book(job: Job, say: Callable[[str], None]) -> Book:
    """Take what a run has stored and is still good, and work out the rest in memory."""
    study, stored = load_study(job.path), plan(job)
    if stored.of("ingest").done and all(stored.of("triangles", line).done for line in stored.lines):
        data = {line: stored.load("triangles", line) for line in stored.lines}
        portfolios = {line: portfolio_of(stored, line) for line in stored.lines}
    else:
        say("  Reading the extracts")
        extracts = sorted(read_extracts(study, job.folder, job.valuation).lines.items())
        if not extracts:
            raise Refusal(
                f"The extracts have nothing on or before {job.valuation}. Check the valuation date."
            )
        data = {line: line_data(study, line, extract, job.valuation) for line, extract in extracts}
        portfolios = {line: extract.portfolio for line, extract in extracts}
        job.refuse_unknown_lines(list(data))
    valuers = {}
    for line, triangles in data.items():
        valuers[line] = valuer = LineValuer(study, line, triangles, job.valuation)
        overrides, last = job.overrides_of(line), stored.by_stage.get((FITTED_STEPS[-1], line))
        if last and last.done:
            valuer.keep(overrides, {step: stored.load(step, line) for step in FITTED_STEPS})
        else:
            say(f"  Fitting {line}")
            valuer.keep(overrides, valuer.refit(overrides))
        valuer.value(overrides)  # an override that cannot apply is refused now
    prior = find_prior(job)
    return Book(job, study, valuers, portfolios, None if prior is None or prior.obstacle else prior)


def _read_earlier(prior: Prior, levels: tuple[str, ...], measure: str) -> dict[str, Earlier]:
    try:
        path = prior.folder / "tables" / ("measures.csv" if measure else "reserves.csv")
        rows = pd.read_csv(path, dtype=str, keep_default_na=False)
    except (OSError, ValueError):
        return {}
    if measure:
        rows = rows[rows["measure"].map(as_named) == measure]
    amounts = rows.reindex(columns=["earned_premium", "ultimate", "ibnr", "unpaid"])
    figures = amounts.apply(pd.to_numeric, errors="coerce").assign(
        line=rows["line"].map(as_named),
        path=[tuple(map(as_named, path)) for path in rows[list(levels)].to_numpy()],
        origin=[12 * int(day[:4]) + int(day[5:7]) - 1 for day in rows["origin_start"]],
    )
    factors = read_earlier_factors(prior.folder, levels, measure)
    return {
        str(line): Earlier(prior.valuation, own, factors.get(str(line)))
        for line, own in figures.groupby("line")
    }
