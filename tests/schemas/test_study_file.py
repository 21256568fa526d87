import pytest

from schemas.refusal import Refusal
from schemas.study_file import load_overrides, load_study
from tests.studies import STUDY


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
