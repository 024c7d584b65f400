"""What every layer needs: errors, limits, files, seeds and the request to stop."""
