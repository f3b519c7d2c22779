"""What readers see: runs, steps, queries, alignment, clusters, forecasts and export."""
