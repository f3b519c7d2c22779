"""The paper's Algorithm 3, over a frozen state."""
