"""What a user calls: `fit`, the `Fit` that it returns, its ArviZ data, and routes."""
