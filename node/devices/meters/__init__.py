"""Live meters: SunSpec over Modbus TCP, a P1 port, and MQTT."""
