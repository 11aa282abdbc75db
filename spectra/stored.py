"""The base of everything that is learned in training and kept in a bundle."""

import msgspec


class Stored(msgspec.Struct, frozen=True, eq=False, dict=True, forbid_unknown_fields=True):
    """Plain data: numbers, text, tuples, NumPy arrays and other ``Stored`` objects.

    Field names and tags are the bundle format. Never rename one, and give a new field a default.
    ``__post_init__`` also runs on loading: check shapes there, with ``require``. Derive what is costly
    in a ``functools.cached_property``.
    """


class Settings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A table of a TOML file that a person writes. ``__post_init__`` raises ``ValueError`` on a conflict."""


def require(condition: object, message: str) -> None:
    """Refuse stored data whose parts do not fit together."""
    if not condition:
        raise ValueError(message)
