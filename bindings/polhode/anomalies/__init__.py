"""From what a damaged spinner shows back to the break that caused it."""
