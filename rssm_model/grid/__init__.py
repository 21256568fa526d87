"""Origins, ages, evaluations and the exposure within a period."""
