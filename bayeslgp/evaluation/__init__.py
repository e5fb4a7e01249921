"""The rolling-origin protocol and its scores."""
