"""The centre of mass from GPS Doppler: simulation, flight files and the filter."""
