"""Finding broken sensors from their readings alone. It runs before any model, which a fault would teach wrongly."""
