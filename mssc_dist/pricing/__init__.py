"""Ceilings on the gain of one cluster, and the prover that turns them into lower bounds.

Each pricer is one module, with its kernels beside it. `choice` says which one a solve uses.
"""
