"""Code kept only for earlier releases: their file formats, and their versions of the default model."""
