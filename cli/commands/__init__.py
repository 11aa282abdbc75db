"""The subcommands of ``ionnose``."""
