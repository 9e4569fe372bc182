"""Numbers that several packages use. Those of the Earth and of light are the engine's."""

DAY_S = 86400
GAP_IN_STEPS = 5  # an attitude file has a gap where rows are this many usual steps apart
