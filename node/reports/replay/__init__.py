"""What a replay tells an operator."""
