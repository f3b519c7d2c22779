"""Any matrix under additive updates."""
