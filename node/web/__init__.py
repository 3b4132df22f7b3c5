"""The drivers' web pages."""
