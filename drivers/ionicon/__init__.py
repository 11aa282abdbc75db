"""Ionicon PTR-TOF instruments, through their MQTT broker."""
