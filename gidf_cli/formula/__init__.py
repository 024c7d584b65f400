"""Formulas: parsed, lowered to a scalar graph, then run by NumPy, by LLVM or on intervals."""
