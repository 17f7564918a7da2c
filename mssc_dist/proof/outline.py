"""The walk over a tree, which the quick path takes from the core."""

from mssc_dist.proof.core.tree import Path, Walk

__all__ = ["Path", "Walk"]
