"""Polhode: fast simulation of spinning spacecraft.

Names are imported on first use, so a program loads only the analyses that it calls.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
