"""The paper's bounds and the rank rule, as pure functions of numbers."""
