"""Figures and pages, drawn from a run's tables alone."""
