"""Stays, the live loop, and the small interfaces behind which devices stand."""
