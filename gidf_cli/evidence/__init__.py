"""Belief and plausibility from focal elements."""
