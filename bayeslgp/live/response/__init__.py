"""The response to the state of traffic: its law, its functions, and how they are estimated."""
