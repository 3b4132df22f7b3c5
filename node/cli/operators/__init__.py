"""The commands that set a market up and run its rounds."""
