"""The flexibility market's records, and what the DSO pays for."""
