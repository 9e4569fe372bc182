"""Orbit and attitude ephemerides: the CCSDS messages, and the MMS files modelled on them."""
