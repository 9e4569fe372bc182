"""Alpha-5, in which a letter stands for the two leading digits of a six-digit catalogue number."""

ALPHA_5 = "0123456789ABCDEFGHJKLMNPQRSTUVWXYZ"  # no I or O
