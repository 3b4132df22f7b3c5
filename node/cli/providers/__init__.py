"""The commands of aggregators, converters' owners and their meters."""
