"""Writing spectra as mzML 1.1. The libraries that do it fetch their vocabulary from the internet."""

import base64
import shutil
import tempfile
import zlib
from collections.abc import Iterable
from importlib.metadata import version
from typing import TextIO
from xml.sax.saxutils import quoteattr

import numpy as np

from ....spectra.ms.centroids import is_centroided
from ....spectra.scan import Floats, Scan

_OBO = "https://purl.obolibrary.org/obo"
_SECOND = ' unitCvRef="UO" unitAccession="UO:0000010" unitName="second"'


def write_spectra(scans: Iterable[Scan], output: TextIO) -> None:
    """Write scans that have one axis, of m/z. Their times are counted from the first's."""
    start = None
    count = 0
    # The head states how many spectra follow, which is known only at the end.
    with tempfile.TemporaryFile("w+", encoding="utf-8", newline="") as spectra:
        for scan in scans:
            start = start or scan.time
            seconds = (scan.time - start).total_seconds() if scan.time and start else 0
            spectra.write(_spectrum(scan, count, seconds))
            count += 1
        output.write(_header(count, f' startTimeStamp="{start.isoformat()}"' if start else ""))
        spectra.seek(0)
        shutil.copyfileobj(spectra, output)
    output.write("</spectrumList></run></mzML>\n")


def _cv_param(number: int, name: str, value: object = "", unit: str = "") -> str:
    return f'<cvParam cvRef="MS" accession="MS:{number}" name="{name}" value="{value}"{unit}/>'


def _header(count: int, started: str) -> str:
    return f"""<?xml version="1.0" encoding="utf-8"?>
<mzML xmlns="http://psi.hupo.org/ms/mzml" version="1.1.0">
<cvList count="2">
<cv id="MS" fullName="PSI Mass Spectrometry Ontology" version="4.1.79" URI="{_OBO}/ms.obo"/>
<cv id="UO" fullName="Unit Ontology" URI="{_OBO}/uo.obo"/>
</cvList>
<fileDescription><fileContent>{_cv_param(1000579, "MS1 spectrum")}</fileContent></fileDescription>
<softwareList count="1"><software id="ionnose" version="{version("ionnose")}">
{_cv_param(1000799, "custom unreleased software tool", "ionnose")}</software></softwareList>
<instrumentConfigurationList count="1"><instrumentConfiguration id="instrument">
{_cv_param(1000031, "instrument model")}</instrumentConfiguration></instrumentConfigurationList>
<dataProcessingList count="1"><dataProcessing id="export"><processingMethod order="0" softwareRef="ionnose">
{_cv_param(1000544, "Conversion to mzML")}</processingMethod></dataProcessing></dataProcessingList>
<run id="run" defaultInstrumentConfigurationRef="instrument"{started}>
<spectrumList count="{count}" defaultDataProcessingRef="export">
"""


def _spectrum(scan: Scan, index: int, seconds: float) -> str:
    axis = scan.axes[0]
    order = np.argsort(axis.values, kind="stable")
    is_peak_list = axis.channels or is_centroided(scan)
    kind = _cv_param(1000127, "centroid spectrum") if is_peak_list else _cv_param(1000128, "profile spectrum")
    notes = {"stream": scan.stream, "intensity unit": scan.unit}
    return f"""<spectrum index="{index}" id="scan={index + 1}" defaultArrayLength="{len(axis)}">
{_cv_param(1000579, "MS1 spectrum")}{_cv_param(1000511, "ms level", 1)}{kind}
{"".join(f"<userParam name={quoteattr(name)} value={quoteattr(text)}/>" for name, text in notes.items() if text)}
<scanList count="1">{_cv_param(1000795, "no combination")}
<scan>{_cv_param(1000016, "scan start time", seconds, _SECOND)}</scan></scanList>
<binaryDataArrayList count="2">
{_array(axis.values[order], _cv_param(1000514, "m/z array"))}
{_array(scan.values[order], _cv_param(1000515, "intensity array"))}
</binaryDataArrayList></spectrum>
"""


def _array(values: Floats, kind: str) -> str:
    encoded = base64.b64encode(zlib.compress(values.astype("<f8").tobytes())).decode()
    terms = _cv_param(1000523, "64-bit float") + _cv_param(1000574, "zlib compression") + kind
    return (
        f'<binaryDataArray encodedLength="{len(encoded)}">{terms}<binary>{encoded}</binary></binaryDataArray>'
    )
