"""Learning `live`, stage by stage. No answer of a saved fit comes from here, so all of it is free to change."""
