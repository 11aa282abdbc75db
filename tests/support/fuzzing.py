"""Mutations of valid input, fed to every parser that we wrote. A parser may read one or refuse it, and nothing else.

Run as a script, with the number of mutations a parser, to fuzz at length. The tests run a few.
"""

import gc
import io
import json
import logging
import random
import re
import sys
import time
import traceback
import warnings
import zipfile
from contextlib import suppress
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import openpyxl
import specimens
from scipy.io import netcdf_file

from ionnose.daemon.config import load_config
from ionnose.daemon.config.parsing import load_recipe
from ionnose.daemon.control.reference_table import read_references
from ionnose.daemon.times import format_ms, parse_ms
from ionnose.drivers.files import read_samples
from ionnose.drivers.files.ms.mzml_writer import write_spectra
from ionnose.drivers.hiden.protocol import Cycles
from ionnose.drivers.ionicon import frames
from ionnose.drivers.lines.driver import parse_line
from ionnose.drivers.mks import protocol as mks
from ionnose.drivers.scope.protocol import parse_preamble
from ionnose.drivers.simulation.mea_writer import encode_mea
from ionnose.drivers.srs import protocol as srs
from ionnose.models.bundle import Bundle, archive
from ionnose.spectra.contents import describe
from ionnose.spectra.errors import InputError
from ionnose.spectra.scan import Axis, Scan

STORED = Path(__file__).parents[1] / "compatibility" / "v1"
SLOWEST_S = 5
SPLINTERS = [
    *(bytes([byte]) for byte in b'\0\xff\n\r",;\t.-#=[]{}0 \\'),
    *(
        b"nan",
        b"inf",
        b"1e999",
        b"-1",
        b"0",
        b"9" * 30,
        b"9" * 5000,
        b"null",
        b"[]",
        b'""',
        b"1e-320",
        "²٣".encode(),
    ),
]


def mutate(data, chance):
    for _ in range(chance.choice([1, 1, 2, 5])):
        start = chance.randrange(len(data) + 1)
        end = start + chance.choice([0, 1, 1, 4, 30, len(data)])
        if chance.random() < 0.4 and (numbers := list(re.finditer(rb"-?[\d.]+", data[:20_000]))):
            start, end = chance.choice(numbers).span()
        piece = chance.choice([b"", chance.randbytes(1), data[start:end] * 2, *chance.sample(SPLINTERS, 3)])
        data = data[:start] + piece + data[end:]
    return data


def _samples(path):
    describe(scan for sample in read_samples(path) for scan in sample.scans)


def _of_bytes(parse, refusals=()):
    def of_file(path):
        with suppress(*refusals):
            parse(path.read_bytes())

    return of_file


def _hiden(data):
    cycles = Cycles([27, 28])
    cycles.feed(data.decode("latin-1"))
    cycles.take()


def _bundle(model):
    """The content is mutated, and its id made to fit, as one who crafts a bundle would."""
    with zipfile.ZipFile(STORED / model) as file:
        members = {name: file.read(name) for name in file.namelist() if name != "bundle.json"}

    def load(path):
        crafted = members | {"content.json": path.read_bytes()}
        header = json.dumps({"format": 1, "id": archive._content_hash(crafted)})
        with zipfile.ZipFile(buffer := io.BytesIO(), "w") as file:
            for name, data in {"bundle.json": header, **crafted}.items():
                file.writestr(name, data)
        Bundle.from_bytes(buffer.getvalue()).model.predict(specimens.samples(1)[0])

    return members["content.json"], load


def _andi():
    with netcdf_file(buffer := io.BytesIO(), "w") as file:
        file.createDimension("n", 2)
        for name, values in {
            "mass_values": [28, 44],
            "intensity_values": [5, 6],
            "scan_acquisition_time": [1, 2],
        }.items():
            file.createVariable(name, "f", ["n"])[:] = values
        for name, values in {"scan_index": [0, 1], "point_count": [1, 1]}.items():
            file.createVariable(name, "i", ["n"])[:] = values
        file.flush()
        return buffer.getvalue()


def _workbook():
    book = openpyxl.Workbook()
    for row in (["label", 28], ["a", 1.5]):
        book.active.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


@cache
def targets():
    """Return valid input and its parser, by the name of a file."""
    drift_ms = np.arange(60) / 150
    run = Scan(
        np.ones((4, 60)), (Axis("retention", "s", np.arange(4.0)), Axis("drift", "ms", drift_ms)), "gc-ims"
    )
    write_spectra(specimens.scans_of("air"), mzml := io.StringIO())
    grid = {
        "Usv": [200, 200],
        "Ucv": [0, 1],
        "IntensityTop": [1, 2],
        "IntensityBottom": [-1, -2],
        "DataValid": True,
    }
    result = {
        "Id": "a",
        "FinishTime": "2026-01-05T09:30:00Z",
        "MeasurementData": grid,
        "SystemData": {"Sensor": {"Pressure": {"Avg": 9}}},
    }
    title = "Residual Gas Analyzer Software\nSoftware Version, 3.00\nUnits, Torr\n"
    files = {
        "table.csv": 'Title\nsample;label;batch;m/z 28;44\na;"x;y";13/01/2026;1,5;2\nb;z;14/01/2026;3e-9;NA\n',
        "manifest.csv": "file,label,group\nlisted.csv,a,1\n",
        "book.xlsx": _workbook(),
        "run.mea": encode_mea(run),
        "mcc.csv": "#,data type,IMS raw data\n\\,tR,0.0,0.5\n1/K0,tDcorr,0,1\n0.1,0.02,-1,-2\n0.2,0.04,-3,-4\n",
        "matrix.csv": "\n".join(
            ",".join(map(str, row)) for row in (["", *drift_ms], *([n, *[1] * 60] for n in range(3)))
        ),
        "run.cdf": _andi(),
        "run.mzML": mzml.getvalue(),
        "result.json": json.dumps(result),
        "scan.txt": title + "Data Points in Scan, 3 \n1.0, 6E-012, \n1.1, 7E-012, \n1.2, 1E-011, \n",
        "series.txt": title + "Start time, Jan 5, 2026  01:03:24 PM\n"
        "Active channels in Scan, 1\nChannel, Mass\n1, 2, H2, ON\n\n0.0, 3E-9, \n3.0, 4E-9, \n",
    }
    frame = frames.encode_cycle(frames.Cycle(7, 3.8e9, np.arange(5, dtype=np.float32), 8000.0, -200.0))
    others = {
        "values.csv": (
            "date,time,ethanol\n15 Jan 2026,9:30 PM,1.5\n13/01/2026,10:00+01:00,2\n",
            read_references,
        ),
        "ionnose.toml": ((STORED / "ionnose.toml").read_text(), load_config),
        "recipe.toml": ('method = "pls"\nseed = 1\n[chain]\naverage = 2\nms.sum_s = [1, 2]\n', load_recipe),
        "time": (
            "2026-01-05T09:30:12.25+01:00",
            _of_bytes(lambda text: format_ms(parse_ms(text.decode("latin-1")))),
        ),
        "hiden": ("[/401/{27.00: 1.2E-9,28.00:-3.0E-12,}]", _of_bytes(_hiden, (ValueError, EOFError))),
        "mks": (
            'MassReading 27 1e-9\r\nMassReading "28" 2',
            _of_bytes(lambda data: mks.readings(mks.parse(data), [27, 28]), [ValueError]),
        ),
        "srs": (
            "SRSRGA200VER0.24SN12345\n\r",
            _of_bytes(lambda line: (srs.parse_identity(line), srs.parse_number(line[6:9]))),
        ),
        "scope": ("0,0,1200,1,2e-5,0,0,0.01,0,127\n", _of_bytes(parse_preamble)),
        "lines": ("1.5, 2e-3, 4", _of_bytes(lambda line: parse_line(line, 3), [ValueError])),
        "ionicon": (frame, _of_bytes(frames.decode_cycle, [ValueError])),
        **{model: _bundle(model) for model in ("artmap.model", "forest.model", "gp.model")},
    }
    every = {name: (data, _samples) for name, data in files.items()} | others
    return {
        name: (data if isinstance(data, bytes) else data.encode(), parse)
        for name, (data, parse) in every.items()
    }


def fuzz(name, count, folder):
    """Return one mutation for each place at which the parser failed."""
    (valid, parse), chance, failures, path = targets()[name], random.Random(name), {}, folder / name
    (folder / "listed.csv").write_text("28\n1\n")
    path.write_bytes(valid)
    parse(path)
    for _ in range(count):
        path.write_bytes(data := mutate(valid, chance))
        start = time.process_time()
        try:
            with suppress(InputError):
                parse(path)
        except Exception as error:  # noqa: BLE001
            place = traceback.extract_tb(error.__traceback__)[-1]
            failures.setdefault(
                f"{type(error).__name__} at {place.filename}:{place.lineno}", (str(error)[:99], data[:300])
            )
        if time.process_time() - start > SLOWEST_S:
            failures.setdefault("slow", data[:300])
    # pymzml leaves a file that it refuses to the garbage collector.
    gc.collect()
    return failures


if __name__ == "__main__":
    logging.disable()
    warnings.simplefilter("ignore")
    with TemporaryDirectory() as scratch:
        found = {name: fuzz(name, int(sys.argv[1]), Path(scratch)) for name in sys.argv[2:] or targets()}
    for name, failures in found.items():
        print(
            f"{name}: {len(failures)} failures",
            *(f"  {place}: {how}" for place, how in failures.items()),
            sep="\n",
        )
    sys.exit(any(found.values()))
