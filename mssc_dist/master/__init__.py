"""Column generation with dynamic constraint aggregation (CG+DCA), on HiGHS."""
