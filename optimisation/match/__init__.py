"""The smart match: a schedule for the site, and a bound on how good any schedule can be."""
