"""Direct integration with one module for each one-step method; splitting; and averaging."""
