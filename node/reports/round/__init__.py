"""What is said and drawn of a whole round."""
