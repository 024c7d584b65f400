"""Statistics of samples, and how sure they are."""
