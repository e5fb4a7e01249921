"""The road network, readings, the sliding window and the simulated city."""
