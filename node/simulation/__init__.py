"""Simulated members, meters and days."""
