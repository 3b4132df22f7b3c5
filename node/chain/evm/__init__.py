"""The inside of the embedded chain: its file, its EVM, and its JSON-RPC methods."""
