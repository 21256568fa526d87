"""The bridge, through the stages, when the study itself has changed since last quarter."""

import pandas as pd
import pytest
from pytest import approx

from rssm_model.movement.movement import STEPS
from tests.support.hand_book import hand_claims, hand_premium, movement, with_measures
from tests.support.studies import DATE, Folder, rssm

EARLIER = "2024-12-31"
STUDY = """
study = { valuation_date = 2025-12-31 }
claims = { path = "claims.csv", layout = "transactions" }
premium = { path = "premium.csv" }
rssm = { momentum = [0], confirm = false }
classical = { berquist_sherman = false, munich = false, clark = false }
kalman = { enabled = false }
glm = { enabled = false }
ranges = { enabled = false }
"""
# Reserved at 5,000 and never paid. Left in the triangles, it makes every later year look worse.
FIRE = movement("Fire", "2021-05-01", "2022-06-01", case=5000)
HAIL = movement("Hail", "2025-05-10", "2025-05-20", paid=700, event="H1")


@pytest.fixture(scope="module")
def signed(tmp_path_factory):
    folder = Folder(tmp_path_factory.mktemp("changed"))
    folder.study.write_text(STUDY, encoding="utf-8")
    hand_claims(FIRE, HAIL).to_csv(folder.root / "claims.csv", index=False)
    hand_premium().to_csv(folder.root / "premium.csv", index=False)
    folder.run_without_prefect(EARLIER)
    return folder


def steps(folder):
    total = folder.table("movement")[list(STEPS)].sum()
    return total[total.abs() > 0.01].to_dict()


def test_listing_an_old_claim_is_judgement_and_a_new_event_is_experience(signed, tmp_path):
    folder = signed.copy(tmp_path / "copy")
    folder.add_settings('large_losses = { claims = ["Fire"] }\ncatastrophes = { events = ["H1"] }')
    folder.run_without_prefect()
    published = folder.table("reserves", EARLIER)["ultimate"].sum()
    expected = {"new_exposure": 440, "experience": 700, "judgement": 6 * 440 + 5000 - published}
    assert steps(folder) == approx(expected)
    assert "[large_losses] is changed" in " ".join(folder.table("notes")["message"])


def test_a_quarter_that_cannot_be_valued_again_has_a_step_and_a_note_of_its_own(signed, tmp_path):
    folder = signed.copy(tmp_path / "copy")
    # Today's cap cuts the losses anew, and last quarter's method can no longer be run on them.
    folder.replace_setting("munich = false", "munich = true")
    folder.add_settings('reserves = { method = "munich_chain_ladder" }')
    folder.run_without_prefect(EARLIER)
    folder.replace_setting("munich = true", "munich = false")
    folder.replace_setting(
        'reserves = { method = "munich_chain_ladder" }', "adjustments = { claim_cap = 300 }"
    )
    folder.run_without_prefect()
    assert "not_revalued" in steps(folder) and "development_pattern" not in steps(folder)
    notes = folder.table("notes").set_index("code")
    assert (
        notes.loc["not_revalued", "level"] == "warning" and "munich" in notes.loc["not_revalued", "message"]
    )


def test_a_backtest_scores_the_study_that_a_run_publishes(signed, tmp_path):
    folder = signed.copy(tmp_path / "copy", results=False)
    (line,) = signed.table("line_summary", EARLIER)["line"]
    folder.edit_extract("claims", with_measures)
    folder.add_settings(
        'large_losses = { claims = ["Fire"] }\n'
        'measures.loss.columns = { paid = "paid", case_change = "case_change" }\n'
        'measures.expense.columns = { paid = "paid_expense", case_change = "expense_change" }\n'
        "measures.expense.development.factors = [{ basis = 'paid', age = 24, factor = 20 }]\n"
    )
    (folder.root / "overrides.toml").write_text(
        f'[[override]]\nline = "{line}"\norigin = "2024"\nultimate = 9000\n'
        'reason = "Undated"\nauthor = "Actuary"\n',
        encoding="utf-8",
    )
    folder.run_without_prefect(EARLIER)
    assert rssm("backtest", folder.study, "--as-of", EARLIER, "--through", DATE).status == 0
    scores = pd.read_csv(folder.out / "backtest" / EARLIER / "backtest.csv").query("method == 'selected'")
    flows = folder.table("cash_flows", EARLIER).set_index("period_end")["payment"]
    assert (scores["predicted"] - scores["paid"]).item() == approx(flows[DATE])
    assert "have no date" in (folder.out / "backtest" / EARLIER / "report.html").read_text(encoding="utf-8")
