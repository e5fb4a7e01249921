"""Splitting segments and times of day into cells."""
