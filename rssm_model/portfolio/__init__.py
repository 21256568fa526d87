"""The book as pricing sees it: who was covered, when, at what rates, and with which claims."""
