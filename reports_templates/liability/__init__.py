"""The report's section and the workbook's sheets for the whole liability."""

from reports_templates.liability.section import liability_section, net_unpaid, ultimate_history
from reports_templates.liability.sheets import liability_sheets

__all__ = ["liability_section", "liability_sheets", "net_unpaid", "ultimate_history"]
