"""The problem as the user states it, the solver's exact working copy of it, and a node's task and outcome."""
