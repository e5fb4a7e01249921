"""The default model's law for the next readings, given the past."""
