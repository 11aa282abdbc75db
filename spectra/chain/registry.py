"""Which front end serves which technique."""

from collections.abc import Iterator, Mapping, Sequence

from ..coverage import narrow_samples
from ..dms.dispersion import DispersionCells
from ..front_end import FrontEnd
from ..gcims.peak_volumes import PeakVolumes
from ..ims.drift_bins import DriftBins
from ..ms.named_channels import NamedChannels
from ..scan import Sample, Scan, Technique
from ..tof.peak_areas import PeakAreas

AnyFrontEnd = NamedChannels | DriftBins | PeakVolumes | PeakAreas | DispersionCells

FRONT_ENDS: Mapping[Technique, type[AnyFrontEnd]] = {
    "ms": NamedChannels,
    "table": NamedChannels,
    "ptr-tof": PeakAreas,
    "ims": DriftBins,
    "gc-ims": PeakVolumes,
    "dms": DispersionCells,
}


def technique_mismatch(scan: Scan, kind: type[FrontEnd]) -> str | None:
    """Return why a front end of this kind cannot read the scan, or ``None`` if it can."""
    if FRONT_ENDS[scan.technique] is kind:
        return None
    return f"the scan's technique is {scan.technique}, but the model's is {served_technique(kind)}"


def served_technique(kind: type[FrontEnd]) -> Technique:
    """Return the first technique that a front end of this kind reads."""
    return next(technique for technique, front_end in FRONT_ENDS.items() if front_end is kind)


def coverage_warnings(prepared: Sequence[Sample]) -> Iterator[str]:
    """Name the training samples that cover less than the others, and so narrow the whole model."""
    technique = next(iter(prepared[0].scans)).technique
    return narrow_samples(prepared, FRONT_ENDS[technique].spans)
