"""The incumbent search under limits on clusters."""
