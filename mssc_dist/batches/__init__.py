"""Many cases, solved as one piece of work."""
