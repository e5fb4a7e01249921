"""What is peculiar to each source of data, a module each. `catalog` lists them for the general readers."""
