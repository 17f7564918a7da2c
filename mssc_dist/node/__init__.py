"""One node from start to end: a function from a task to an outcome, both plain data."""
