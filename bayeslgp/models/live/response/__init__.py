"""The response: a learned correction to the Gaussian forecast's mean, scale and tails, given the state of traffic."""
