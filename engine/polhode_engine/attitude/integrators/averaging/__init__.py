"""The long-span method: follow momentum and energy, and step over spin and nutation."""
