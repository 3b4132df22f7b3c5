"""A recorded log of stays, run through the live loop with no sight of the future."""
