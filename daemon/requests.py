"""The requests that the control socket takes. ``op`` names each."""

from typing import Annotated

import msgspec
from msgspec import Meta

_LARGEST_SEQ = 2**63 - 1


class Request(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, tag_field="op"):
    token: str = ""


class Status(Request, frozen=True, tag="status"):
    """Give every instrument's health."""


class Since(Request, frozen=True, tag="since"):
    """Give a topic's stored messages after ``seq``."""

    topic: str
    seq: Annotated[int, Meta(ge=0, le=_LARGEST_SEQ)]


class Change(Request, frozen=True, kw_only=True):
    """A request that needs the token. ``who`` is kept with the change."""

    instrument: str
    who: str = ""


class Label(Change, frozen=True, kw_only=True, tag="label"):
    """Say what the scans of a period were; a ``label`` of null takes the period's labels away."""

    start: str = msgspec.field(name="from")
    end: str = msgspec.field(name="to")
    label: str | None


class Promote(Change, frozen=True, tag="promote"):
    """Put a stored model in force."""

    model: str


class Rollback(Change, frozen=True, tag="rollback"):
    """Undo the last promotion of the classifier, or of a quantity's model."""

    quantity: str | None = None


class Values(Change, frozen=True, tag="values"):
    """Store reference values, each as its quantity, its time and itself."""

    values: list[tuple[Annotated[str, Meta(min_length=1, max_length=100)], str, float]]


class Reset(Change, frozen=True, tag="reset"):
    """Clear a latched fault, such as a filament trip."""


class Submit(Change, frozen=True, tag="submit"):
    """Store a bundle that a command has put in the data folder's staging area. Not for other programs.

    With ``promote``, it goes in force if the model that it was compared with, ``replaces``, still is.
    """

    model: Annotated[str, Meta(pattern="^[0-9a-f]{12}$")]
    reason: str
    promote: bool
    replaces: str | None
    lesson: str | None = None
    fitted_on: tuple[tuple[int, int], ...] = ()


AnyChange = Label | Values | Promote | Rollback | Reset | Submit
AnyRequest = Status | Since | AnyChange
