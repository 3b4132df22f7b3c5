"""A feeder in OpenDSS: its script made safe, its power flow, and the limits on it."""
