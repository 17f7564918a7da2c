"""`solve`, `sweep` and `verify` for users: tables go in, and come out with their results."""
