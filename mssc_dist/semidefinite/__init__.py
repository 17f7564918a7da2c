"""Duals for data that is thick in many directions, from the semidefinite relaxation with triangle cuts.

Like the ascent, this only proposes. `pricing/eigenvalues.py` proves the ceiling.
"""
