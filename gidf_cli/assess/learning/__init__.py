"""Learning a costly model from few runs: one table, one fit, one loop. docs/methods.md describes the whole."""

TOLERANCE = 0.0025
"""Of the objective: a quarter of the 1% that an engineer would call the same cost."""
