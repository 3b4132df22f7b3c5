"""The outside world: chain, stores, readers, life cycle, audit, simulation, HTTP and CLI."""
