"""Bytes and files to values: tables, meters, prices and feeders."""
