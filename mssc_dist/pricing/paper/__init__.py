"""The paper's pricing, on the cells of discs."""
