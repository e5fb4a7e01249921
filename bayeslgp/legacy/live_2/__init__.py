"""`live@2`, the default model of release 2.0: its numbers, and the one answer that it learned when asked."""
