"""The running node: its door, its round keeper and their workers."""
