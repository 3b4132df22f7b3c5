"""The HTTP API. Its models and its sign-in message are shared with the client."""
