"""Simulated chargers that speak real OCPP, and the cars that come to them."""
