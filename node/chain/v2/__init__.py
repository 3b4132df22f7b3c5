"""Contract 2 behind the same ``Market`` interface, and what only it can do."""
