"""Background work on the database: retention, backups and integrity checks."""
