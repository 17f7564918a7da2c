"""The ways to split a node that stays open, and the choice between them."""
