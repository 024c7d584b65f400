"""Optimizers and their archives."""
