"""An evolving graph: its edges in row blocks, its operator, and the local path."""
