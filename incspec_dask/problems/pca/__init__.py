"""Principal components of rows that are added, changed and removed."""
