"""Sending results and alarms out, over ZeroMQ and MQTT."""
