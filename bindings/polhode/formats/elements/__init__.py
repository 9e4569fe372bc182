"""Mean orbital elements: TLE and OMM."""
