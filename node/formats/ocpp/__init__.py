"""OCPP 1.6 and 2.0.1 transactions: one model for logs and for live chargers."""
