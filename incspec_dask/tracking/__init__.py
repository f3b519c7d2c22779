"""The driver: it loads a checkpoint, takes a step and commits it."""
