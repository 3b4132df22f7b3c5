"""The commands that run one model on its own."""
