"""Ceilings on the gain in float64, with the allowances for rounding that docs/checker.md argues."""
