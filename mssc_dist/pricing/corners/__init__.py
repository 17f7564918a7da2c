"""Exact pricing on shared corners, in vector lanes. No fastmath: this is where bounds come from.

A set's gain at its centroid c exceeds its gain at v by W |c - v|². So if c lies within h of v, the set gains
at most

    Σ w (λ + h² - |p - v|²)

whatever rule the sets obey: `sums.py` has that of free points, and `cuts.py` and `rivals.py` the others. A
box is tested at its middle, the corner that its orthants share.
"""
