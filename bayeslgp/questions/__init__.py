"""What a fit can answer beside a forecast: effects, the past, a change, and the care of a sensor network."""
