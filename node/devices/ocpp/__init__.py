"""A central system for OCPP 1.6J, 2.0.1 and 2.1: it reads leniently and sends strictly."""

MAX_FRAME_BYTES = 256 * 1024
