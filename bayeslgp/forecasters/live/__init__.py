"""The default model: level, daily profile and today's deviation."""
