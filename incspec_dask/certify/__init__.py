"""What is known for certain of a block of vectors: its residuals, and a ceiling on the rest."""
