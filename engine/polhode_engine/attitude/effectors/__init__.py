"""All that acts on the body: `base` is the interface, and `registry` lists those that have it."""
