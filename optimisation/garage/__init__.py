"""The rolling smart match: what each bay of a real garage may draw now."""
