"""Learning the default model, stage by stage."""
