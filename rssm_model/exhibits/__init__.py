"""The exhibits on which an actuary checks a selection. The report, the workbook and the tables show them."""
