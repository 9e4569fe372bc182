"""GNSS files: RINEX, SP3 and almanacs."""
