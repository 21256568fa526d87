"""The report and the workbook. They add up and lay out results; every estimate is `rssm_model`'s."""
