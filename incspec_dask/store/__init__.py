"""The zarr store: arrays, records, commits and checksums."""
