"""Writing files safely, and results' summaries."""
