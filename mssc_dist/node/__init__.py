"""One node of the tree, from its task to its outcome."""
