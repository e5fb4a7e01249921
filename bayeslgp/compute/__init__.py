"""Sharing work between threads, processes and Dask workers."""
