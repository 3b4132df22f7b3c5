"""Dispatch of customers' converters, interval by interval, so that the phases even out."""
