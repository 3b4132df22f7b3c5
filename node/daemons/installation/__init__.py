"""What ``init`` makes: a plan, keys, a market with its roles, and a systemd unit."""
