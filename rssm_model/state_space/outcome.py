"""What a search tried, and what its reader must be told."""

from collections.abc import Iterator, Sequence

import pandas as pd

from rssm_model.arrays import Floats
from rssm_model.notes import Note
from rssm_model.state_space.confirm import AGREEMENT, glum_disagreement
from rssm_model.state_space.design import Block, Terms
from rssm_model.state_space.sample import Sample
from rssm_model.state_space.search import Plan, Search


def cv_table(found: Search, terms: Terms, weights: Floats | None = None) -> pd.DataFrame:
    """A row for each point tried, with any `weights` in an average. With indexes, `lags` gives their lags."""
    trials, names = found.trials, [index.name for index in terms.indexes]
    table: dict[str, list] = {
        "momentum": [float(trial.candidate.momentum) for trial in trials],
        "walk_penalty": [float(trial.candidate.walk_penalty) for trial in trials],
        "penalty": [trial.penalty for trial in trials],
        "deviance": [trial.deviance for trial in trials],
        "selected": [trial is found.best for trial in trials],
    }
    if weights is not None:
        table["weight"] = list(weights)
    if names:
        pairs = (zip(names, trial.candidate.lags, strict=True) for trial in trials)
        table["lags"] = ["; ".join(f"{name}: {lag}" for name, lag in own) for own in pairs]
    return pd.DataFrame(table)


def search_notes(
    found: Search, blocks: Sequence[Block], sample: Sample, plan: Plan, *, confirm: bool
) -> Iterator[Note]:
    if not found.converged:
        message = "The selected fit did not converge, so its values are approximate. Try a larger `penalty`."
        yield Note("rssm_not_converged", message)
    if stalled := sum(not trial.converged for trial in found.trials):
        message = (
            f"At {stalled:,} of the {len(found.trials):,} points tried, a fold's fit did not converge, so "
            "the cross-validated deviance there is approximate."
        )
        yield Note("rssm_search_not_converged", message, "info" if found.best.converged else "warning")
    if found.best_at_end and found.validated:
        message = (
            "The cross-validated deviance was still falling at the smallest penalty tried, so the fit "
            "follows the chain ladder's loss ratios with next to no smoothing."
        )
        yield Note("rssm_path_end", message, "info")
    if len(found.trials) == 1 and not found.validated and plan.penalty and len(plan.momentum) > 1:
        message = f"There is too little data to cross-validate, so the momentum is {plan.momentum[0]:g}."
        yield Note("rssm_too_small", message)
    if confirm and found.by_tree:
        gap = glum_disagreement(blocks, found.coefficients, sample, found.best.penalty, plan.l1_ratio)
        yield confirmation(gap)


def confirmation(gap: float) -> Note:
    if gap <= AGREEMENT:
        message = (
            f"glum, started from the selected fit, confirms it: no fitted value moves by {AGREEMENT:.1%}."
        )
        return Note("rssm_confirmed", message, "info")
    message = (
        f"glum does not confirm the selected fit: it moves a fitted value by {gap:.2%}. "
        'Set `engine = "glum"` and compare the results.'
    )
    return Note("rssm_not_confirmed", message)
