"""Results for people: figures, maps, the report and files."""
