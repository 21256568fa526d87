"""The sheet that takes each origin from the plain chain ladder to its selected reserve."""

from collections.abc import Sequence

import numpy as np

from reports_templates.content import StudyContent
from reports_templates.workbook.sheet import Numbers, Sheet
from rssm_model.arrays import Floats
from rssm_model.exhibits.textbook import line_steps
from rssm_model.selection.textbook import STEPS


def textbook_sheet(content: StudyContent) -> Sheet:
    """A row for each line, then for each of its origins, then for each origin of each segment."""
    found = {line: line_steps(result) for line, result in content.results.items()}
    names = [name for name in STEPS if name == "chain_ladder" or any(name in each for each in found.values())]
    keys = {"line": ("Line", "text"), "segment": ("Segment", "text"), "origin": ("Origin", "text")}
    columns = keys | {name: (STEPS[name].title, "amount") for name in names}
    sheet = Sheet("From textbook", columns | {"selected": ("Selected unpaid, as published", "amount")})

    def add(line: str, segment: Sequence[str], origin: Sequence[str], amounts: Floats) -> None:
        total = Numbers(amounts.sum(axis=0), f"SUM({{{names[0]}}}:{{{names[-1]}}})")
        cells = {"line": line, "segment": list(segment), "origin": list(origin), "selected": total}
        sheet.add(len(origin), cells | dict(zip(names, amounts, strict=True)))

    for line, result in content.results.items():
        experience, steps = result.experience, found[line]
        amounts = np.array([steps.get(name, 0 * steps["chain_ladder"]) for name in names])
        labels, shown = np.array(experience.origin_labels), experience.present.any(axis=0)
        add(line, ["All"], ["All"], amounts.sum(axis=(1, 2))[:, None])
        add(line, ["All"] * shown.sum(), labels[shown].tolist(), amounts.sum(axis=1)[:, shown])
        if experience.levels:
            segment, origin = np.nonzero(experience.present)
            segments = [experience.segment_name(at) for at in segment.tolist()]
            add(line, segments, labels[origin].tolist(), amounts[:, segment, origin])
    sheet.remark("The steps are as published, and do not follow a blue cell. Rows marked All are totals.")
    if any("paid" not in result.experience.bases for result in content.results.values()):
        sheet.remark("On a line without paid losses, the figures are of IBNR.")
    for name in names:
        if STEPS[name].turned_off_by:
            sheet.remark(f"{STEPS[name].title} is turned off by: {STEPS[name].turned_off_by}")
    return sheet
