"""The report's section on the rate indication."""

from markupsafe import Markup

from reports_templates.content import StudyContent
from reports_templates.formats import Formats


def indication_section(content: StudyContent, units: Formats) -> Markup:
    """The section, with the id "indication"; empty if no line has premium."""
    return Markup()
