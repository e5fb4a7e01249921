"""The built-in declarations."""
