"""From cells to typed rows: headers, dates, amounts and labels."""
