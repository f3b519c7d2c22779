"""What is derived from an embedding: alignment, clusters and forecasts."""
