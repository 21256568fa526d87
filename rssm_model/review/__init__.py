"""What a reviewer asks of the results: totals, movement since last quarter, profitability, doubts."""
