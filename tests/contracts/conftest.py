from tests.node.chain.conftest import anvil_url, chain, embedded, on_anvil, world

__all__ = ["anvil_url", "chain", "embedded", "on_anvil", "world"]
