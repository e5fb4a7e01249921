"""Files for people: forecast tables, the map and the report."""
