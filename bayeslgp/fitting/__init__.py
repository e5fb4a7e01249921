"""`fit`, the `Fit` that it returns, and its file."""
