"""Laws of uncertain inputs and samples of them."""
