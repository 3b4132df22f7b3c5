"""The converters' real-time loop, and its way into the rounds."""
