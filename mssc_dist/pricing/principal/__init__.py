"""Pricing on principal axes, for large clusters in many dimensions."""
