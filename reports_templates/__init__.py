"""The report and the workbook. They show results and compute none."""
