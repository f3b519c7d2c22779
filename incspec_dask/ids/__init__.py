"""The table of ids: number, look up and remove."""
