"""Telling people of alarms by mail, chat, phone or webhook, and a watching service that the daemon lives."""
