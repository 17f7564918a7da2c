"""Exact pricing under every rule: sizes, loads, cannot-links, and cuts that may overlap."""
