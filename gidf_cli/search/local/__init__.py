"""From start points to an optimum just inside its constraints, on the model or on a fit of it."""
