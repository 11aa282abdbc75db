"""A model with its provenance, as one file."""

from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Self

from ...spectra.errors import InputError
from ...spectra.stored import Stored
from ..inference.model import Model
from ..recipe import Recipe
from . import archive
from .provenance import TrainingRecord


class _Content(Stored, frozen=True):
    model: Model
    recipe: Recipe
    training: TrainingRecord


@dataclass(frozen=True)
class Bundle:
    """A model, the recipe that made it, and the record of its training. ``id`` is the hash of all three."""

    id: str
    model: Model = field(repr=False)
    recipe: Recipe = field(repr=False)
    training: TrainingRecord = field(repr=False)
    data: bytes = field(repr=False)

    @classmethod
    def of(cls, model: Model, recipe: Recipe, training: TrainingRecord) -> Self:
        """Bundle a new model. It is read back at once, so what is used is what a file would give."""
        return cls.from_bytes(archive.pack(_Content(model, recipe, training)), "the new bundle")

    @classmethod
    def from_bytes(cls, data: bytes, source: str = "the bundle") -> Self:
        identity, content = archive.unpack(data, _Content, source)
        return cls(identity, content.model, content.recipe, content.training, data)

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        try:
            with Path(path).open("rb") as file:
                return cls.from_bytes(file.read(min(Path(path).stat().st_size, archive.MAX_BYTES)), str(path))
        except OSError as error:
            raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from error

    def save(self, path: str | PathLike[str]) -> None:
        """Write the file whole or not at all."""
        target = Path(path)
        partial = target.with_name(f".{target.name}.partial")
        try:
            partial.write_bytes(self.data)
            partial.replace(target)
        except OSError as error:
            if partial.exists():
                partial.unlink()
            raise InputError(f"{path} cannot be written: {error.strerror}. Choose another place.") from error
