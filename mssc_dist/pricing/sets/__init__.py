"""Exact pricing under every rule: sizes, loads, cannot-links, and triple cuts that may overlap."""
