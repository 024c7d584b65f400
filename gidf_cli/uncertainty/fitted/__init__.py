"""Laws that were estimated from a few values, and what those values leave open."""
