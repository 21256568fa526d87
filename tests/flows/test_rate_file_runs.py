"""A rate file and `by`, through the stages."""

import json
import shutil

from tasks.stages.outcome import LINE_STAGES
from tests.support.studies import DATE, Folder, rssm

STUDY = f"""
[study]
valuation_date = {DATE}
[claims]
path = "claims.csv"
layout = "transactions"
line = "A"
[premium]
path = "policies.csv"
layout = "policies"
line = "A"
[adjustments]
rate_changes = "rates.csv"
[ranges]
enabled = false
"""


def test_by_reruns_no_reserve_and_a_rate_file_is_tracked_and_kept(tmp_path):
    terms = [(year, number) for year in range(int(DATE[:4]) - 3, int(DATE[:4]) + 1) for number in (1, 2, 3)]
    files = {
        "study.toml": STUDY,
        "rates.csv": f"trade,date,change\nt1,{terms[-4][0]}-01-01,0.2\n",
        "policies.csv": "policy_id,trade,effective_date,expiry_date,written_premium\n"
        + "".join(f"{n},t{n % 2},{year}-0{n}-01,{year + 1}-0{n}-01,{100 * n}\n" for year, n in terms),
        "claims.csv": "claim_id,policy_id,accident_date,transaction_date,paid\n"
        + "".join(f"{y}{n},{n},{y}-03-15,{y + lag}-03-30,{30 * n}\n" for y, n in terms for lag in (0, 1)),
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text, encoding="utf-8")
    folder = Folder(tmp_path)

    def run():
        """Each reserving stage's stored results, and the reserves."""
        folder.run_without_prefect()
        stored = (folder.out / ".work" / DATE / "stages").iterdir()
        return {
            each.name: each.stat().st_mtime_ns for each in stored if each.name.startswith(LINE_STAGES)
        }, folder.table("reserves")

    stages, reserves = run()
    folder.add_settings('[profitability]\nby = ["trade"]')
    again, same = run()
    assert stages and again == stages and same.equals(reserves) and len(folder.table("slices")) == 2
    assert "rates.csv" in json.dumps(folder.record()["inputs"])
    (tmp_path / "rates.csv").write_text(files["rates.csv"].replace("0.2", "0.4"), encoding="utf-8")
    assert "the rate extract changed" in folder.run("--dry-run")
    (tmp_path / "rates.csv").unlink()
    shutil.rmtree(folder.out / ".work")
    assert "figures are the same" in rssm("rebuild", folder.study).output
