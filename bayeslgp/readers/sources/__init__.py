"""What is peculiar to each source of data. `catalog` lists them for the general readers."""
