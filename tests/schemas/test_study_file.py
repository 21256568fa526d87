import pytest

from schemas.refusal import Refusal
from schemas.study_file import load_overrides, load_study
from tests.support.studies import STUDY


@pytest.fixture
def load(tmp_path):
    def from_text(text, encoding="utf-8", reader=load_study):
        (tmp_path / "study.toml").write_bytes(text.encode(encoding))
        return reader(tmp_path / "study.toml")

    return from_text


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_by_notepad_reads_the_same(load, encoding):
    assert load(STUDY.replace("\n", "\r\n"), encoding) == load(STUDY)


def test_a_lines_keys_are_laid_over_the_studys(load):
    study = load(STUDY + '[lines."Motor, UK".rssm]\npower = 1.2')
    assert (study.for_line("Motor, UK").rssm.power, study.for_line("Motor, UK").rssm.momentum) == (
        1.2,
        (0.0, 0.5),
    )
    assert study.for_line("Home").rssm == study.rssm


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (STUDY.replace("momentum", "momentun"), "rssm.momentun: unknown key. Did you mean 'momentum'"),
        (STUDY.replace("[ranges]", "[rangs]"), "Did you mean 'ranges'"),
        (STUDY + "[lines.Auto.rssm]\npowr = 1.5", "lines.Auto.rssm.powr: unknown key. Did you mean 'power'"),
        (STUDY + "[lines.Auto]\npower = 1.5", "It belongs under [rssm]"),
        (STUDY + "[lines.Auto.claims]\npath = 'x'", "describes the whole book"),
        (STUDY.replace('"subsegment"', '"paid"'), "cannot name a segment level"),
        (STUDY.replace('"claims.csv"', '"C:\\Users\\claims.csv"'), "Windows path"),
        ("format_version = 2\n" + STUDY, "Upgrade rssm"),
    ],
)
def test_a_mistake_is_named_with_its_fix(load, text, words):
    with pytest.raises(Refusal) as refused:
        load(text)
    assert words in str(refused.value)


def test_every_problem_is_listed_at_once(load):
    with pytest.raises(Refusal) as refused:
        load(STUDY.replace('"quarter"', '"week"').replace("draws = 1000", "draws = -1"))
    assert len(refused.value.problems) == 2


def test_an_override_needs_its_reason_and_author(load):
    with pytest.raises(Refusal, match=r"override\[1\].reason(.|\n)*override\[1\].author"):
        load('[[override]]\nline = "Auto"\nmethod = "cape_cod"\nreason = " "', reader=load_overrides)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("[adjustments]\nrate_changes = [{ date = 2023-07-01, change = 5 }]", "write 5% as 0.05"),
        ("[adjustments]\nrate_changes = [{ date = 2023-07-01, change = -5 }]", "write -5% as -0.05"),
        ("[adjustments]\nloss_trend = 4", "write 4% as 0.04"),
        ("[adjustments]\nclaim_cap = 1e5\nexcess_load = 8", "write 8% as 0.08"),
        ("[lines.name.development]\npaid_tail = 102", "write 102% as 1.02"),
        ("[development]\ntail = 0.02", "write 1.02"),
        ("[cape_cod]\nexpected_by_origin = { 2024 = 65 }", "write 65% as 0.65"),
        ("[checks]\nmax_loss_ratio = 300", "write 300% as 3"),
        ("[profitability]\ntarget_combined_ratio = 95", "write 95% as 0.95"),
        ("[[reinsurance]]\nkind = 'quota_share'\nshare = 30", "write 30% as 0.3"),
    ],
)
def test_a_percentage_typed_for_a_fraction_is_refused(load, table, words):
    with pytest.raises(Refusal) as refused:
        load(STUDY + table)
    assert words in str(refused.value) and len(refused.value.problems) == 1


def test_a_number_may_be_written_with_a_percent_sign(load):
    text = STUDY.replace("Test book", "100%") + '[adjustments]\nloss_trend = "4.1%"\n'
    study = load(text + 'rate_changes = [{ date = 2023-07-01, change = "150%" }]')
    assert (study.adjustments.loss_trend, study.adjustments.rate_changes[0].change) == (0.041, 1.5)
    assert study.study.name == "100%"


def test_large_values_that_are_sane_still_open(load):
    tables = "[development]\ntail = 4.5\n[checks]\nmax_loss_ratio = 1e6\n"
    tables += "[adjustments]\nclaim_cap = 100\nexcess_load = 1.5"
    assert load(STUDY + tables).development.tail == 4.5


def test_an_unanswered_question_of_init_is_asked_again(load):
    with pytest.raises(Refusal, match=r"cumulative: Is each cell an amount to date\?"):
        load(STUDY.replace("[premium]", 'cumulative = "?"  # Is each cell an amount to date?\n[premium]'))
