"""A statistic about one design, on the model or on a fit of it, in a form that a local solve can follow."""
