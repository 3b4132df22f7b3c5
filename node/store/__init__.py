"""What a market directory holds."""
