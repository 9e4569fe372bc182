"""The centre of mass from GPS Doppler. Lanes hold consecutive measurements of one case."""
