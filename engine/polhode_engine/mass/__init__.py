"""Where wire booms settle, and which break explains an observed spin axis."""
