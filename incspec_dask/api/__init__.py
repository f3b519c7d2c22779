"""The public entry points, which join inputs to the driver."""
