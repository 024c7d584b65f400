"""Gaussian processes of one output: kernels, warps, censored rows and noise."""
