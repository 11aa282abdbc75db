"""The requests that the control socket takes. ``op`` names each."""

from typing import Annotated, NamedTuple

import msgspec
from msgspec import Meta

# SQLite's largest integer.
_MAX_SEQ = 2**63 - 1
MAX_TEXT_LENGTH = 2000

ModelId = Annotated[str, Meta(pattern="^[0-9a-f]{12}$")]
Text = Annotated[str, Meta(max_length=MAX_TEXT_LENGTH)]


class FittedPeriod(NamedTuple):
    """Scans that a model was fitted on, with the label or value that they then had. Format 1 kept only the times."""

    from_ms: int
    to_ms: int
    stream: str | None = None
    truth: str | float | None = None


class Request(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, tag_field="op"):
    token: str = ""


class Status(Request, frozen=True, tag="status"):
    """Return every instrument's health."""


class Since(Request, frozen=True, tag="since"):
    """Return a topic's stored messages after ``seq``."""

    topic: str
    seq: Annotated[int, Meta(ge=0, le=_MAX_SEQ)]


class Timeline(Request, frozen=True, kw_only=True, tag="timeline"):
    """Return up to 1,200 results from across a period, and its labelled intervals."""

    instrument: str
    start: str = msgspec.field(name="from")
    end: str = msgspec.field(name="to")
    stream: str | None = None


class Overview(Request, frozen=True, tag="overview"):
    """Return an instrument's streams, alarms, batches, models and reference bands."""

    instrument: str


class Alarms(Request, frozen=True, tag="alarms"):
    """Return the alarms that need attention, also those that a failing store does not hold yet."""

    instrument: str


class Report(Request, frozen=True, tag="report"):
    """Return the report of a retrained model."""

    model: ModelId


class CheckToken(Request, frozen=True, tag="check-token"):
    """Change nothing, and fail unless the token is right."""


class Command(Request, frozen=True, kw_only=True):
    """A request that needs the token. ``who`` is kept in the audit trail."""

    instrument: str
    who: str = ""


class Label(Command, frozen=True, kw_only=True, tag="label"):
    """Label the scans of a period; a ``label`` of null takes its labels and reference values away."""

    start: str = msgspec.field(name="from")
    end: str = msgspec.field(name="to")
    label: str | None
    stream: str | None = None


class Unlabel(Command, frozen=True, kw_only=True, tag="unlabel"):
    """Take a period's labels away, and leave its reference values."""

    start: str = msgspec.field(name="from")
    end: str = msgspec.field(name="to")
    stream: str | None = None


class UndoLabel(Command, frozen=True, tag="label-undo"):
    """Take back a stream's last change of labels. With ``id``, only if that is still the last."""

    stream: str | None = None
    id: int | None = None


class AddNote(Command, frozen=True, tag="note"):
    """Put a note on a stream's timeline."""

    text: Text
    stream: str | None = None
    at: str = "now"


class WithdrawNote(Command, frozen=True, tag="note-withdraw"):
    """Take a note off the timeline."""

    id: int


class Promote(Command, frozen=True, tag="promote"):
    """Make a stored model the active one."""

    model: str


class Rollback(Command, frozen=True, tag="rollback"):
    """Undo the last promotion of the classifier, or of a quantity's model."""

    quantity: str | None = None


class StartShadow(Command, frozen=True, tag="shadow-start"):
    """Run a stored model beside the active one."""

    model: str


class StopShadow(Command, frozen=True, tag="shadow-stop"):
    """Stop the candidate for the classifier, or for a quantity's model."""

    quantity: str | None = None


class Value(NamedTuple):
    """One injection's result, with the vessel and the batch that its table names, if any."""

    quantity: Annotated[str, Meta(min_length=1, max_length=100)]
    time: str
    value: float
    vessel: Text | None = None
    batch: Text | None = None


class Values(Command, frozen=True, tag="values"):
    """Store reference values as one import. ``source`` is the name of their file."""

    values: list[Value]
    stream: str | None = None
    source: Text | None = None


class WithdrawValues(Command, frozen=True, kw_only=True, tag="values-withdraw"):
    """Withdraw the reference values of an import, or of a period, or those of an import within a period."""

    number: int | None = msgspec.field(default=None, name="import")
    start: str | None = msgspec.field(default=None, name="from")
    end: str | None = msgspec.field(default=None, name="to")
    stream: str | None = None
    quantity: str | None = None


class Reset(Command, frozen=True, tag="reset"):
    """Clear a latched fault, such as a filament trip. With ``drift``, take the present response as the usual one."""

    drift: bool = False


class GasPeriod(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """When a calibration gas was measured. ``stream`` is needed if several were scanned then."""

    start: str = msgspec.field(name="from")
    end: str = msgspec.field(name="to")
    stream: str | None = None


class Calibrate(Command, frozen=True, tag="calibrate"):
    """Calibrate the off-gas figures on the recorded scans of a zero gas and a span gas."""

    zero: GasPeriod
    span: GasPeriod
    span_gas: dict[str, float]
    zero_gas: str = "He"
    accept_change: bool = False


class StartBatch(Command, frozen=True, tag="batch-start"):
    """Start a batch on a stream."""

    name: Text
    stream: str | None = None
    at: str = "now"
    note: Text = ""
    until: str | None = None
    process: Text | None = None


class StopBatch(Command, frozen=True, tag="batch-stop"):
    """Stop the batch that is running on a stream."""

    stream: str | None = None
    at: str = "now"
    good: bool = False
    note: Text = ""


class MarkBatch(Command, frozen=True, tag="batch-mark"):
    """Say whether a batch was good, add a note to it, or name its process. An empty name means none."""

    name: str
    good: bool | None = None
    note: Text = ""
    process: Text | None = None


class SetStream(Command, frozen=True, tag="stream"):
    """Say which stream the instrument is on from now."""

    stream: str


class Acknowledge(Command, frozen=True, omit_defaults=True, tag="acknowledge"):
    """Acknowledge one alarm, those of a stream, or all. An alarm that several streams have needs ``stream``."""

    alarm: str | None = None
    stream: str | None = None


class Shelve(Command, frozen=True, tag="shelve"):
    """Keep a listed alarm from calling anyone for a time."""

    alarm: str
    duration_s: float
    stream: str | None = None
    note: Text = ""


class Unshelve(Command, frozen=True, tag="unshelve"):
    """End an alarm's shelving early."""

    alarm: str
    stream: str | None = None


class Retrain(Command, frozen=True, tag="retrain"):
    """Start the retraining job."""


class SubmitTrajectory(Command, frozen=True, tag="submit-trajectory"):
    """Make a staged trajectory the active one. Not for other programs."""

    lesson: Annotated[str, Meta(pattern="^[0-9a-f]{64}$")]
    process: Text | None = None


class WithdrawTrajectory(Command, frozen=True, tag="withdraw-trajectory"):
    """Leave a process without a trajectory. Not for other programs."""

    process: Text | None = None


class Submit(Command, frozen=True, tag="submit"):
    """Store a bundle that a command has put in the data folder's staging area. Not for other programs.

    With ``promote``, it becomes active if the model that it was compared with, ``replaces``, still is.
    """

    model: ModelId
    reason: str
    promote: bool
    replaces: str | None
    lesson: str | None = None
    fitted_on: tuple[FittedPeriod, ...] = ()


AnyCommand = (
    Label
    | Unlabel
    | UndoLabel
    | AddNote
    | WithdrawNote
    | Values
    | WithdrawValues
    | Promote
    | Rollback
    | StartShadow
    | StopShadow
    | Reset
    | Calibrate
    | Submit
    | SubmitTrajectory
    | WithdrawTrajectory
    | StartBatch
    | StopBatch
    | MarkBatch
    | SetStream
    | Acknowledge
    | Shelve
    | Unshelve
)
AnyRequest = Status | Since | Timeline | Overview | Alarms | Report | CheckToken | Retrain | AnyCommand
