"""Scenario files, and the operator's plan files, which share their sections."""
