"""From labels to monitoring: vessels, a steady state, off-gas figures, drift and alarms."""
