"""Exact answers on a line, where clusters are runs of the sorted points."""
