"""Solves as Ray jobs, with no file system shared between the client and the cluster."""
