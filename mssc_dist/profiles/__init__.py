"""What the clusters of a result are. All of this comes after the solve, and is computed when asked for."""
