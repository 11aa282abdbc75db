"""The control socket: the queries and commands of operators."""
