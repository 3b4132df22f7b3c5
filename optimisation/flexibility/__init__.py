"""Clearing the flexibility market: a relaxation, a refinement, and proof by power flow."""
