"""The checker under limits on clusters."""
