"""The outer surface that air and sunlight push on."""

from polhode._model import Model


class Surface(Model):
    """Flat panels, none of which shades another."""
