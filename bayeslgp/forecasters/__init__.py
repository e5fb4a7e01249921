"""What turns a declaration and a history into forecasts."""
