"""What is said and drawn of the flexibility market."""
