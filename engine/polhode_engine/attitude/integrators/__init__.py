"""Direct integration: a driver that feeds cases to lanes, and one module per method."""
