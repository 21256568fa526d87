"""The study file, the table contracts and the expectation suites."""
