"""A trained model, applied with NumPy alone."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import msgspec
import numpy as np

from ...spectra.chain.chain import Chain, sample_scans
from ...spectra.chain.registry import FRONT_ENDS, served_technique, technique_mismatch
from ...spectra.channels import list_channels
from ...spectra.errors import InputError, InvalidScanError
from ...spectra.front_end import Reader, Reading
from ...spectra.scan import Axis, Floats, Indices, Sample, Scan, Technique
from ...spectra.stored import Stored, require
from ..arguments import check_flag, check_sample, wrong_argument
from .neighbours import NeighbourIndex, NeighbourTest
from .novelty import Novelty, describe_novelty
from .prediction import Prediction, vote
from .tasks import Classification, Quantity
from .training_rows import TrainingRows

Labeller = Callable[[Scan], Prediction]

# Far past any real reading, and small enough that its square is still a float32.
MAX_SCALED = 1e15
# A model on a whole spectrum would put that spectrum in every message.
MAX_FEATURES_SHOWN = 200


class Model(Stored, frozen=True):
    """The chain, the channels selected from it, what is predicted from those, and the novelty limits.

    A bundle of format 1 has neither ``training_rows`` nor ``neighbours``.
    """

    chain: Chain
    selected: Indices
    task: Classification | Quantity
    novelty: Novelty | None
    training_rows: TrainingRows | None = None
    neighbours: NeighbourTest | None = None

    def __post_init__(self) -> None:
        width = len(self.chain.channels)
        require(
            self.selected.shape == (self.task.predictor.n_features,), "the channels do not fit the learner"
        )
        require(((self.selected >= 0) & (self.selected < width)).all(), "a selected channel does not exist")
        require(self.novelty is None or len(self.novelty.centre) == width, "bad novelty limits")
        if self.training_rows:
            require(
                self.training_rows.readings.shape[1] == width, "the training rows do not fit the channels"
            )
            classes = self.training_rows.classes
            require(
                classes is None or np.isin(classes, range(len(self.classes))).all(),
                "a training row has no class",
            )
        if self.neighbours:
            require(
                self.novelty and self.training_rows, "the nearest row cannot be found without training rows"
            )
            require(len(self.neighbours.discriminant) == width, "the discriminant does not fit the channels")

    @cached_property
    def features(self) -> tuple[str, ...]:
        """The names of the selected channels."""
        return tuple(self.chain.channels[position] for position in self.selected)

    @property
    def classes(self) -> tuple[str, ...]:
        """The labels that it can predict; none for a quantity."""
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
    def _required(self) -> Indices:
        """The selected channels, and those that normalisation divides by."""
        return np.union1d(self.selected, np.array(self.chain.levels.divisor_channels(), dtype=np.intp))

    def missing_channels(self, axis: Axis) -> str | None:
        """Say which channels the model needs that scans on this axis do not have, if any."""
        if self.chain.recipe.offgas:
            return None
        absent = self.chain.front_end.absent_from(axis)
        required = (self.chain.channels[position] for position in self._required)
        missing = [name for name in required if name in absent]
        return self._describe_need(missing) if missing else None

    def other_technique(self, technique: Technique) -> Technique | None:
        """Return the model's own technique, if it cannot read scans of this one."""
        kind = type(self.chain.front_end)
        return None if FRONT_ENDS.get(technique) is kind else served_technique(kind)

    def follow(self) -> Labeller:
        """Start on a stream of scans.

        Returns:
            A function from each ``Scan`` in turn to its ``Prediction``. It remembers earlier scans, so take a
            new one for each stream. A scan that cannot be used gets the status ``invalid``; anything that is
            not a ``Scan`` raises ``InputError``.
        """
        return self._labeller(self.chain.follow())

    def _labeller(self, read: Reader) -> Labeller:
        def label(scan: Scan) -> Prediction:
            if not isinstance(scan, Scan):
                raise wrong_argument("scan", scan, "a Scan, as from read_scans(path)")
            try:
                return self.predict_readings([read(scan)])[0]
            except InvalidScanError as error:
                return Prediction("invalid", str(error))

        return label

    def predict(self, sample: Sample, *, strict: bool = False) -> Prediction:
        """Predict for a sample, by a vote of its scans.

        Args:
            sample: One or more scans of a specimen. Its label and target are ignored.
            strict: Whether scans of a kind that the model can never label are an error, rather than ``invalid``.

        Returns:
            The mean over the ``ok`` scans, if two thirds are. Otherwise it is ``invalid`` if most scans are,
            and else ``unknown``. The reason counts the scans that were not ``ok``.

        Raises:
            InputError: ``sample`` is not a ``Sample`` of ``Scan`` objects; or, with ``strict``, its scans are of
                another technique or lack channels that the model needs.
        """
        check_sample(sample, "sample")
        check_flag(strict, "strict")
        label = self.follow()
        predictions = []
        for scan in sample_scans(sample, self.chain.recipe):
            prediction = label(scan)
            if strict and prediction.status == "invalid" and not scan.fault:
                self._check_compatible(scan)
            predictions.append(prediction)
        return vote(predictions[sample.lead_in :])

    def predict_prepared(self, sample: Sample) -> Prediction:
        """Predict as ``predict`` does, for a sample that was prepared for training."""
        label = self._labeller(self.chain.follow_prepared())
        return vote([label(scan) for scan in sample.scans][sample.lead_in :])

    def _check_compatible(self, scan: Scan) -> None:
        if mismatch := technique_mismatch(scan, type(self.chain.front_end)):
            raise InputError(f"{mismatch}. Use a model trained on such scans.")
        if missing := self.missing_channels(scan.axes[-1]):
            raise InputError(f"{missing}, which these data lack. Use a model trained on their channels.")

    def predict_reading(
        self, values: Floats, diagnostics: Mapping[str, float], unexplained: str | None = None
    ) -> Prediction:
        """Predict for one reading of the chain's front end."""
        return self.predict_readings([Reading(values, diagnostics, unexplained)])[0]

    def predict_readings(self, readings: Sequence[Reading]) -> list[Prediction]:
        """Predict for several readings, in hardly more time than one takes."""
        with np.errstate(all="ignore"):
            normalised = self.chain.levels.normalised(np.array([reading.values for reading in readings]))
            scaled = self.chain.levels.scaled(normalised)
        invalid_reasons = self._mask_unusable(scaled, readings)
        answers = self.task.predict_rows(scaled[:, self.selected], self.features)
        novelty_reasons = self._novelty_reasons(scaled, readings, answers)
        shown_channels = self.selected if len(self.selected) <= MAX_FEATURES_SHOWN else self.selected[:0]
        shown = normalised[:, shown_channels].tolist()
        predictions = []
        for row, prediction in enumerate(answers):
            diagnostics = dict(readings[row].diagnostics)
            if row in invalid_reasons:
                predictions.append(Prediction("invalid", invalid_reasons[row], diagnostics=diagnostics))
                continue
            if row in novelty_reasons and prediction.status == "ok":
                prediction = msgspec.structs.replace(
                    prediction, status="unknown", reason=novelty_reasons[row]
                )
            features = dict(zip(self.features, shown[row], strict=False))
            predictions.append(
                msgspec.structs.replace(prediction, features=features, diagnostics=diagnostics)
            )
        return predictions

    @cached_property
    def _neighbour_index(self) -> NeighbourIndex | None:
        if not (self.neighbours and self.novelty and self.training_rows):
            return None
        scaled = self.chain.levels.scaled(self.chain.levels.normalised(self.training_rows.readings))
        return NeighbourIndex(self.novelty.standardised(scaled), self.neighbours.discriminant)

    def _novelty_reasons(
        self, scaled: Floats, readings: Sequence[Reading], answers: Sequence[Prediction]
    ) -> dict[int, str]:
        """Where several tests fail, the reason is that of the one which places the cause best."""
        channels = self.chain.channels
        reasons = {}
        if self._neighbour_index and self.neighbours and self.novelty:
            standardised = self._neighbour_index.completed(
                (scaled - self.novelty.centre) / self.novelty.spread
            )
            distances, nearest = self._neighbour_index.distances(standardised)
            for row, answer in enumerate(answers):
                if reason := self._contradiction(answer.label, standardised[row], nearest[row]):
                    reasons[row] = reason
            ratios = (distances / self.neighbours.limits).max(axis=1)
            for row in np.flatnonzero(ratios > 1).tolist():
                differences = standardised[row] - self._neighbour_index.rows[nearest[row]]
                reasons[row] = describe_novelty(ratios[row], np.square(differences), channels)
        if self.novelty:
            reasons |= self.novelty.novelty_reasons(scaled, channels)
        return reasons | {
            row: reading.unexplained for row, reading in enumerate(readings) if reading.unexplained
        }

    def _contradiction(self, label: str | None, standardised: Floats, nearest: int) -> str | None:
        """Say so if the whole scan belies the label, which rests on the selected channels alone."""
        if label is None or not (self._neighbour_index and self.neighbours and self.training_rows):
            return None
        classes = self.training_rows.y
        other = self.classes[classes[nearest]]
        if other == label:
            return None
        distance = self._neighbour_index.joint_distance(standardised, classes == self.classes.index(label))
        if distance <= self.neighbours.own_class_limit:
            return None
        return f"the model's channels say {label}, but the whole scan is unlike that class, and nearest to {other}"

    def _mask_unusable(self, scaled: Floats, readings: Sequence[Reading]) -> dict[int, str]:
        """Set unusable values to NaN, in place. Zero the rows that cannot do without them, and return why."""
        usable = np.abs(scaled) < MAX_SCALED
        if usable.all():
            return {}
        invalid_rows = np.flatnonzero(~usable[:, self._required].all(axis=1))
        scaled[~usable] = np.nan
        scaled[invalid_rows] = 0
        return {row: self._why_unusable(readings[row].values) for row in invalid_rows.tolist()}

    def _why_unusable(self, values: Floats) -> str:
        gaps = [
            self.chain.channels[channel] for channel in self._required if not np.isfinite(values[channel])
        ]
        if gaps:
            return f"{self._describe_need(gaps)}, for which the scan has no value"
        with np.errstate(all="ignore"):
            can_normalise = np.isfinite(self.chain.levels.normalised(values)[self._required]).all()
        if not can_normalise:
            return f'there is no signal for normalise = "{self.chain.levels.normalise}" to divide by'
        return "a reading is too large to be a measurement"

    def _describe_need(self, channels: list[str]) -> str:
        noun = "channels" if len(channels) > 1 else "channel"
        text = f"the model needs {noun} {list_channels(channels)}"
        if set(channels) <= set(self.features):
            return text
        return f'{text} (normalise = "{self.chain.levels.normalise}" reads more than the selected ones)'
