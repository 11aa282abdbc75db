"""A model with its provenance, as one file."""

from dataclasses import dataclass, field
from os import PathLike
from typing import Self

from ...spectra.stored import Stored
from ..arguments import wrong_argument
from ..inference.model import Model
from ..recipe import Recipe
from . import archive
from .files import read_archive, write_archive
from .provenance import TrainingRecord


class _Content(Stored, frozen=True):
    model: Model
    recipe: Recipe
    training: TrainingRecord


@dataclass(frozen=True)
class Bundle:
    """A model with its provenance.

    Attributes:
        id: The hash of the model, the recipe and the training record.
        model: What predicts.
        recipe: The recipe that made it, which retraining follows.
        training: The data that it came from, its validation, and any warnings.
        data: The bytes of its file.
    """

    id: str
    model: Model = field(repr=False)
    recipe: Recipe = field(repr=False)
    training: TrainingRecord = field(repr=False)
    data: bytes = field(repr=False)

    @classmethod
    def of(cls, model: Model, recipe: Recipe, training: TrainingRecord) -> Self:
        """Bundle a new model. It is read back at once, so what is used is what a file would hold."""
        return cls.from_bytes(archive.pack(_Content(model, recipe, training)), "the new bundle")

    @classmethod
    def from_bytes(cls, data: bytes, source: str = "the bundle") -> Self:
        """Read a bundle from the bytes of its file. ``source`` names them in the ``InputError`` for damage."""
        if not isinstance(data, bytes | bytearray):
            raise wrong_argument("data", data, "the bytes of a bundle")
        bundle_id, content = archive.unpack(data, _Content, source)
        return cls(bundle_id, content.model, content.recipe, content.training, data)

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Read a bundle. Nothing in the file is executed.

        Args:
            path: A file written by ``save`` or by ``ionnose train``.

        Returns:
            The bundle, checked against its id.

        Raises:
            InputError: The file cannot be read, is not a bundle, is damaged, or needs a newer ionnose.
        """
        return cls.from_bytes(read_archive(path), str(path))

    def save(self, path: str | PathLike[str]) -> None:
        """Write the bundle, whole or not at all.

        Args:
            path: The file to create or replace, in a folder that exists.

        Raises:
            InputError: The file cannot be written. One that was there is left as it was.
        """
        write_archive(path, self.data)
