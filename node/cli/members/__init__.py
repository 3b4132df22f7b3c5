"""The commands of drivers."""
