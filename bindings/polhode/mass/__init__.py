"""Mass properties: boom equilibria, and what an observed spin axis says about them."""
