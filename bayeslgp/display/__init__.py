"""Figures, the map and the report."""
