"""Cheap stand-ins for an output, fitted over the design and the inputs together."""
