"""The rate indication, with formulas that are live from the trends, loads and expenses to the answer."""

from reports_templates.content import StudyContent
from reports_templates.workbook.sheet import Sheet


def indication_sheets(content: StudyContent) -> list[Sheet]:
    return []
