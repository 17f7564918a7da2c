"""One solve for each k of a range, to choose k by."""
