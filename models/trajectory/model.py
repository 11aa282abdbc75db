"""The reference trajectory: how good batches run, and how far a batch may depart from that."""

from collections import Counter
from collections.abc import Sequence
from os import PathLike
from typing import Self

import msgspec

from ...spectra.batch_record import BatchRecord
from ...spectra.chain.chain import Chain
from ...spectra.channels import list_channels
from ...spectra.errors import InputError
from ...spectra.scan import Floats
from ...spectra.stored import Stored, require
from ..bundle import archive
from ..bundle.files import read_archive, write_archive
from .fitting import MIN_BATCHES, fit_reference, odd_batches, with_channels
from .follower import Follower, Position, Reference
from .format1 import Format1Trajectory

# Fewer batches than this can be alike by chance, and their limits too tight. A judgement.
_SETTLED_FROM_BATCHES = 10


class Trajectory(Stored, frozen=True):
    """What good batches of one process have in common.

    Attributes:
        reference: What batches are compared with.
        deviations: For each good batch, its largest deviation while it was left out of the fit.
        excluded: Those good batches that were so odd that the fit does without them.
        chain: For live use, what turns scans into the channels.
        bands: For the dashboard, the lower and upper edge of some figures by stage.
    """

    reference: Reference
    deviations: dict[str, float]
    excluded: tuple[str, ...]
    chain: Chain | None = None
    bands: dict[str, Floats] = msgspec.field(default_factory=dict)

    def __post_init__(self) -> None:
        require(self.chain is None or set(self.channels) <= set(self.chain.channels), "bad chain")

    @property
    def channels(self) -> tuple[str, ...]:
        """The channels that it watches."""
        return self.reference.channels

    @property
    def is_provisional(self) -> bool:
        """Whether the limits rest on fewer than ten batches."""
        return len(self.deviations) < _SETTLED_FROM_BATCHES

    @property
    def odd_batches(self) -> list[str]:
        """The good batches that would themselves have raised the alarm, or that stop well short of the end."""
        return odd_batches(self.deviations)

    @classmethod
    def learn(cls, batches: Sequence[BatchRecord]) -> Self:
        """Learn how good batches run, and set the limits on each in turn while it is left out.

        Args:
            batches: Three or more, as from ``read_batches``. They may differ in length and in their rate of rows.

        Returns:
            The trajectory. It watches the channels that have values in at least three of the batches.

        Raises:
            InputError: There are too few batches, one is too short, or their hours do not count from their starts.
        """
        if not isinstance(batches, Sequence) or not all(isinstance(batch, BatchRecord) for batch in batches):
            raise InputError("batches must be a list of BatchRecord. Read a table with read_batches.")
        if len(batches) < MIN_BATCHES:
            raise InputError(
                f"a trajectory takes {MIN_BATCHES} good batches, and there are {len(batches)}. Add more."
            )
        name, count = Counter(batch.name for batch in batches).most_common(1)[0]
        if count > 1:
            raise InputError(f"{count} batches are named {name}. Give each its own name.")
        fit = fit_reference(batches, is_normalised=False)
        return cls(fit.reference, fit.deviations, fit.excluded)

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "Trajectory":
        """Read a trajectory. Nothing in the file is executed.

        Args:
            path: A file written by ``save`` or by ``ionnose trajectory learn``.

        Raises:
            InputError: The file cannot be read, is no trajectory, or is damaged.
        """
        data = read_archive(path)
        if not archive.is_archive(data) or not _has_reference(data, str(path)):
            raise InputError(
                f"{path} is not a trajectory. Give the file that `ionnose trajectory learn` wrote."
            )
        return archive.unpack(data, Trajectory, str(path))[1]

    def save(self, path: str | PathLike[str]) -> None:
        """Write the trajectory, whole or not at all.

        Args:
            path: The file to create or replace, in a folder that exists.

        Raises:
            InputError: The file cannot be written.
        """
        write_archive(path, archive.pack(self))

    def check(self, batch: BatchRecord) -> list[Position]:
        """Follow a batch as the daemon would have, so that no answer depends on a later row.

        Args:
            batch: It needs every channel of the trajectory, in any order. Others are ignored.

        Returns:
            Where the batch stood after each row.

        Raises:
            InputError: The batch lacks a channel.
        """
        if not isinstance(batch, BatchRecord):
            raise InputError("batch must be one BatchRecord, such as an item of what read_batches returns.")
        present = set(batch.channels)
        if lacking := [name for name in self.channels if name not in present]:
            raise InputError(
                f"batch {batch.name} lacks {list_channels(lacking)}, which the trajectory watches. "
                "Add the columns, or learn the trajectory without them."
            )
        follower = Follower(self.reference)
        rows = with_channels(batch, self.channels).values
        return [follower.add(hours, row) for hours, row in zip(batch.hours.tolist(), rows, strict=True)]

    def warnings(self) -> list[str]:
        """Return what to know before trusting it, as clauses: provisional limits, and odd good batches."""
        warnings = []
        if self.is_provisional:
            warnings.append(
                f"its limits are provisional until there are {_SETTLED_FROM_BATCHES} good batches"
            )
        for name in self.odd_batches:
            outcome = "was left out" if name in self.excluded else "was kept"
            warnings.append(f"good batch {name} is odd (deviation {self.deviations[name]:.1f}) and {outcome}")
        return warnings


AnyTrajectory = Trajectory | Format1Trajectory


class _Outline(msgspec.Struct):
    reference: msgspec.Raw = msgspec.Raw()


def unpack(data: bytes, source: str) -> AnyTrajectory:
    """Read a stored trajectory of either format. ``source`` names the bytes in messages."""
    if _has_reference(data, source):
        return archive.unpack(data, Trajectory, source)[1]
    return archive.unpack(data, Format1Trajectory, source)[1]


def _has_reference(data: bytes, source: str) -> bool:
    return len(archive.unpack(data, _Outline, source)[1].reference) > 0
