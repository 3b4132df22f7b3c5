"""The operator's node: its batch writer, its round scheduler and their workers."""
