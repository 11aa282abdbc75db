"""A trained model, applied with NumPy alone."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import msgspec
import numpy as np

from ...spectra.chain.chain import Chain, own_scans
from ...spectra.chain.registry import technique_mismatch
from ...spectra.channels import list_channels
from ...spectra.errors import InputError, InvalidScanError
from ...spectra.front_end import Reading
from ...spectra.scan import Axis, Floats, Indices, Sample, Scan
from ...spectra.stored import Stored, require
from .novelty import Novelty
from .prediction import Prediction, vote
from .tasks import Classification, Quantity

Labeller = Callable[[Scan], Prediction]

# Far past any real reading, and small enough that its square is still a float32.
MAX_SCALED = 1e15
# A model on a whole spectrum would put that spectrum in every message.
MAX_FEATURES_SHOWN = 200


class Model(Stored, frozen=True):
    """The chain, the channels selected from it, what is predicted from those, and the limits of the known."""

    chain: Chain
    selected: Indices
    task: Classification | Quantity
    novelty: Novelty | None

    def __post_init__(self) -> None:
        width = len(self.chain.channels)
        require(
            self.selected.shape == (self.task.predictor.n_features,), "the channels do not fit the learner"
        )
        require(((self.selected >= 0) & (self.selected < width)).all(), "a selected channel does not exist")
        require(self.novelty is None or len(self.novelty.centre) == width, "bad limits of the known")

    @cached_property
    def features(self) -> tuple[str, ...]:
        """The names of the selected channels."""
        return tuple(self.chain.channels[position] for position in self.selected)

    @property
    def classes(self) -> tuple[str, ...]:
        return self.task.classes if isinstance(self.task, Classification) else ()

    @property
    def quantity(self) -> str | None:
        """The name of the quantity that it predicts, or ``None`` for a classifier."""
        return self.task.name if isinstance(self.task, Quantity) else None

    def notes(self) -> dict[str, str]:
        """Return what is known of the selected channels beyond their names, such as a peak's mobility."""
        notes = (self.chain.front_end.note(position) for position in self.selected.tolist())
        return {name: note for name, note in zip(self.features, notes, strict=True) if note}

    @cached_property
    def _needed(self) -> Indices:
        return np.union1d(self.selected, np.array(self.chain.levels.divisor_channels(), dtype=np.intp))

    def missing_channels(self, axis: Axis) -> str | None:
        """Say which channels the model needs that scans on this axis do not have, if any."""
        absent = self.chain.front_end.absent_from(axis)
        lacking = [name for position in self._needed if (name := self.chain.channels[position]) in absent]
        return self._needs(lacking) if lacking else None

    def follow(self) -> Labeller:
        """Start on a stream of scans. The function given answers for each in turn, and remembers earlier ones."""
        read = self.chain.follow()

        def label(scan: Scan) -> Prediction:
            try:
                return self.predict_reading(*read(scan))
            except InvalidScanError as error:
                return Prediction("invalid", str(error))

        return label

    def predict(self, sample: Sample, *, strict: bool = False) -> Prediction:
        """Return one answer for a sample, by a vote of its scans.

        Scans of a kind that the model can never label give ``invalid``, or with ``strict`` an ``InputError``.
        """
        label, answers = self.follow(), []
        for scan in own_scans(sample, self.chain.recipe):
            answers.append(label(scan))
            if strict and answers[-1].status == "invalid" and not scan.fault:
                self._check_kind(scan)
        return vote(answers[sample.lead_in :])

    def _check_kind(self, scan: Scan) -> None:
        if mismatch := technique_mismatch(scan, type(self.chain.front_end)):
            raise InputError(f"{mismatch}. Use a model trained on such scans.")
        if misfit := self.missing_channels(scan.axes[-1]):
            raise InputError(f"{misfit}, which these data lack. Use a model trained on their channels.")

    def predict_reading(self, values: Floats, diagnostics: Mapping[str, float]) -> Prediction:
        """Prediction for one reading of the chain's front end."""
        return self.predict_readings([Reading(values, diagnostics)])[0]

    def predict_readings(self, readings: Sequence[Reading]) -> list[Prediction]:
        """Prediction for several readings, in hardly more time than one takes."""
        with np.errstate(all="ignore"):
            normalised = self.chain.levels.normalised(np.array([reading.values for reading in readings]))
            scaled = self.chain.levels.scaled(normalised)
        usable, refused = np.abs(scaled) < MAX_SCALED, {}
        if not usable.all():
            spoiled = np.flatnonzero(~usable[:, self._needed].all(axis=1))
            refused = {at: self._why_unusable(readings[at].values) for at in spoiled.tolist()}
            scaled[~usable], scaled[spoiled] = np.nan, 0

        objections = self.novelty.novelty_reasons(scaled, self.chain.channels) if self.novelty else {}
        shown = normalised[:, self.selected if len(self.selected) <= MAX_FEATURES_SHOWN else []].tolist()
        answers = []
        for at, said in enumerate(self.task.predict_rows(scaled[:, self.selected], self.features)):
            diagnostics = dict(readings[at].diagnostics)
            if at in refused:
                answers.append(Prediction("invalid", refused[at], diagnostics=diagnostics))
                continue
            if at in objections and said.status == "ok":
                said = msgspec.structs.replace(said, status="unknown", reason=objections[at])
            features = dict(zip(self.features, shown[at], strict=False))
            answers.append(msgspec.structs.replace(said, features=features, diagnostics=diagnostics))
        return answers

    def _why_unusable(self, values: Floats) -> str:
        gaps = [self.chain.channels[at] for at in self._needed if not np.isfinite(values[at])]
        if gaps:
            return f"{self._needs(gaps)}, for which the scan has no value"
        with np.errstate(all="ignore"):
            divided = np.isfinite(self.chain.levels.normalised(values)[self._needed]).all()
        if not divided:
            return f'there is no signal for normalise = "{self.chain.levels.normalise}" to divide by'
        return "a reading is too large to be a measurement"

    def _needs(self, channels: list[str]) -> str:
        text = f"the model needs channel{'s' * (len(channels) > 1)} {list_channels(channels)}"
        if set(channels) <= set(self.features):
            return text
        return f'{text} (normalise = "{self.chain.levels.normalise}" reads more than the selected ones)'
