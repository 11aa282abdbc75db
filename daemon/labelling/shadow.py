"""A candidate model that runs beside the active one, and can neither change a result nor hold up the scans."""

import logging
import threading
import time
from collections.abc import Sequence

from ...models.bundle.bundle import Bundle
from ...models.inference.model import Labeller
from ...models.inference.prediction import Prediction
from ...spectra.scan import Scan
from ..protocol.messages import ShadowResult

log = logging.getLogger(__name__)

# Judgements. A candidate may use this fraction of the instrument's time. It may save up the first number of
# seconds for a burst of scans, or its fraction of a longer pause between two scans, up to the second.
_TIME_FRACTION = 0.1
_BURST_S = 0.25
_MAX_WAIT_S = 2.0


class Shadow:
    """Runs a candidate in a thread of its own, on an allowance of time. Scans that it has no time for are skipped."""

    def __init__(self, bundle: Bundle) -> None:
        self.bundle = bundle
        self._labellers: dict[str | None, Labeller] = {}
        self._worker: threading.Thread | None = None
        self._allowance_s = _BURST_S
        self._allowed_at = time.monotonic()
        self._has_failed = False

    def interrupt(self) -> None:
        """Start afresh, so that nothing is averaged across a break."""
        self._labellers = {}

    def compare(self, scans: Sequence[Scan], active: Sequence[Prediction]) -> list[ShadowResult]:
        """Return what the candidate makes of each scan, and whether that agrees with the active model."""
        predictions = self._predict_in_time(scans)
        skipped = ShadowResult(
            self.bundle.id, self.bundle.model.quantity, "skipped", "the candidate is too slow for every scan"
        )
        results = [self._result(*pair) for pair in zip(predictions, active, strict=False)]
        return results + [skipped] * (len(scans) - len(results))

    def _predict_in_time(self, scans: Sequence[Scan]) -> list[Prediction]:
        """Return the predictions for as many of the first scans as the allowance covers."""
        if self._worker and self._worker.is_alive():
            return []
        now = time.monotonic()
        earned_s = _TIME_FRACTION * (now - self._allowed_at)
        self._allowance_s = min(self._allowance_s + earned_s, max(_BURST_S, earned_s), _MAX_WAIT_S)
        self._allowed_at = now
        wait_s = self._allowance_s
        # Started on the dregs of its allowance, a slow candidate would be late every time.
        if wait_s < _BURST_S / 2:
            return []
        predictions: list[Prediction] = []
        # As a daemon thread, one that hangs does not keep the process from ending.
        self._worker = threading.Thread(target=self._work, args=(scans, predictions), daemon=True)
        try:
            self._worker.start()
        except RuntimeError:
            return []
        self._worker.join(wait_s)
        return predictions.copy()

    def _work(self, scans: Sequence[Scan], predictions: list[Prediction]) -> None:
        for scan in scans:
            started_at = time.monotonic()
            predictions.append(self._predict(scan))
            self._allowance_s -= time.monotonic() - started_at
            if self._allowance_s <= 0:
                return

    def _predict(self, scan: Scan) -> Prediction:
        labellers = self._labellers
        try:
            if scan.stream not in labellers:
                labellers[scan.stream] = self.bundle.model.follow()
            return labellers[scan.stream](scan)
        except Exception as error:
            if not self._has_failed:
                log.exception("The shadow model %s failed on a scan", self.bundle.id)
            self._has_failed = True
            labellers.pop(scan.stream, None)
            return Prediction("invalid", f"the chain failed: {error!r}")

    def _result(self, prediction: Prediction, active: Prediction) -> ShadowResult:
        return ShadowResult(
            model=self.bundle.id,
            quantity=self.bundle.model.quantity,
            status=prediction.status,
            reason=prediction.reason,
            label=prediction.label,
            value=prediction.value,
            agrees=_agree(prediction, active),
        )


def _agree(candidate: Prediction, active: Prediction) -> bool:
    """Labels and values count only with ``ok``. Two values agree if either lies in the other's interval."""
    if candidate.status != "ok" or active.status != "ok":
        return candidate.status == active.status
    if candidate.value is None:
        return candidate.label == active.label
    return _covers(active, candidate) or _covers(candidate, active)


def _covers(one: Prediction, other: Prediction) -> bool:
    if one.interval is None or other.value is None:
        return False
    return one.interval[0] <= other.value <= one.interval[1]
