"""Formulas, Python functions and programs behind one evaluator, and where they run."""
