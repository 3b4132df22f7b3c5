"""What is said and drawn of converter balancing."""
