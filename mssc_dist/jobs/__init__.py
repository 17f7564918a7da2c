"""Solves as Ray jobs, with no file system shared between the client and the cluster."""

PROGRAM = "mssc_dist.cli.entrypoint"
STANDBY_VARIABLE = "MSSC_STANDBY"
