"""What a site's schedule is, and what makes it valid."""
