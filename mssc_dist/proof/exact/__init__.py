"""Ceilings on the gain in rational arithmetic, for `verify --exact`: plain Python and NumPy."""
