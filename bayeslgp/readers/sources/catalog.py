"""Every source's rules. Each function returns what it was given, or None, unless it recognises its source."""

from bayeslgp.readers.sources import geofabrik, gmns, noaa, npmrds, open_meteo, osm, osmnx, pems, ritis

# From a path to a table of roads and its coordinate system, for what is no single table.
NETWORK_FILES = (osm.open_extract, gmns.open_folder)
# From a `Sheet` to one that the general reader takes at face value.
NETWORK_RULES = (osmnx.true_ends, geofabrik.apply_codes, osm.apply_tags, gmns.apply_links)
READING_RULES = (npmrds.apply_epochs, pems.apply_fields, ritis.apply_confidence)
# The same for covariates, given the city's clock too.
COVARIATE_RULES = (open_meteo.apply_layout, noaa.apply_hourly, noaa.apply_daily)
# From the first row of a file that has no header, to its columns' names.
HEADERS = (pems.header,)
