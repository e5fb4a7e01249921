"""From files as agencies save them to a Network and Readings. Never imports PyMC."""
