"""Next year's cost, the rate that it needs, and where and why it moved."""
