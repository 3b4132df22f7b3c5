"""The compiled contracts."""
