"""What the accounts add to the unpaid losses."""
