"""A fit as one netCDF file of arrays and JSON, with no code in it."""
