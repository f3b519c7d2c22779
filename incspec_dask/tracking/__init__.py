"""The driver loop, and the steps and runs that it leaves behind."""
