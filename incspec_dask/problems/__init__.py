"""What is tracked: each problem applies batches and gives its operator."""
