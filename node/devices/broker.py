"""A connection to an MQTT broker."""

import ssl

import aiomqtt

from phaseledger.node.config.devices import Endpoint

KEEPALIVE_SECONDS = 10
TIMEOUT_SECONDS = 5
MOST_QUEUED = 1000


def broker_client(endpoint: Endpoint, will: aiomqtt.Will | None = None) -> aiomqtt.Client:
    """It connects on entry, and raises ``aiomqtt.MqttError`` when the broker is lost."""
    return aiomqtt.Client(
        endpoint.host or "",
        endpoint.port or (8883 if endpoint.tls else 1883),
        username=endpoint.username,
        password=endpoint.password,
        tls_context=ssl.create_default_context() if endpoint.tls else None,
        will=will,
        keepalive=KEEPALIVE_SECONDS,
        timeout=TIMEOUT_SECONDS,
        max_queued_incoming_messages=MOST_QUEUED,
    )
