"""Kept only for earlier releases: their file formats and their default models. It imports nothing from `live`."""
