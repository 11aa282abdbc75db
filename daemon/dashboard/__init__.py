"""The web dashboard: a process of its own, and a plain ZeroMQ client of one or more daemons."""
