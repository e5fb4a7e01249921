"""Every source's rules. Each function returns what it was given, or None, unless it recognises its source."""

from bayeslgp.readers.sources import gmns, osm, osmnx, overture, speeds, weather

# From a path to a table of roads and its coordinate system, for what is no single table.
NETWORK_FILES = (osm.open_extract, gmns.open_folder)
# From a `Sheet` to one that the general reader takes at face value.
NETWORK_RULES = (
    osmnx.true_ends,
    osm.apply_codes,
    osm.apply_tags,
    overture.apply_schema,
    gmns.apply_links,
    speeds.apply_through_lanes,
)
READING_RULES = (
    speeds.apply_epochs,
    speeds.apply_local_clock,
    speeds.apply_fields,
    speeds.apply_confidence,
    speeds.apply_status,
)
# The same for covariates, given the city's clock too.
COVARIATE_RULES = (weather.apply_layout, weather.apply_hourly, weather.apply_daily, weather.apply_meteostat)
# From the first row of a file that has no header, to its columns' names.
HEADERS = (speeds.header,)
