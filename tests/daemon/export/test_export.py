import gzip
import io
from importlib.resources import files

import numpy as np
import pytest
from lab import ionnose
from psims.controlled_vocabulary import ControlledVocabulary, vendor
from pyteomics import mzml
from scripted import bench
from specimens import scans_of

from ionnose.daemon.export.scans import write_mzml, write_table
from ionnose.daemon.retraining import retrain
from ionnose.drivers.files import read_samples, read_scans
from ionnose.models.training import train
from ionnose.spectra.errors import InputError

SMELLS = {"air": "-control", "beer": "007", "cider": "NA"}


def exported(lab, write, name, **options):
    with (lab.folder / name).open("w", encoding="utf-8") as file:
        write(lab.config, "a", file, **options)
    return lab.folder / name


@pytest.mark.parametrize("features", [False, True])
def test_a_table_trains_the_model_that_retraining_does(tmp_path, bundle, features):
    with bench(tmp_path, a=bundle) as lab:
        with lab.running():
            for seed, smell in enumerate([*SMELLS] * 2):
                first, *_, last = lab.measure(scans_of(*[smell] * 30, seed=seed))
                lab.client.label("a", first["time"], last["time"], SMELLS[smell])
            lab.measure(scans_of("air"))
        everything = read_samples(exported(lab, write_table, "all.csv", features=features))
        table = exported(lab, write_table, "table.csv", features=features, labelled=True)
        retrained = retrain(lab.config, "a").bundle
    assert [sample.label for sample in everything[::30]] == [*SMELLS.values()] * 2 + [None]
    assert "'-control" in table.read_text()
    again = train(read_samples(table), retrained.recipe, validate=False).model
    assert [again.predict(sample) for sample in everything] == [
        retrained.model.predict(s) for s in everything
    ]


def test_an_outside_library_reads_our_mzml(tmp_path):
    measured = scans_of("air", "beer", "cider")
    with bench(tmp_path, a=None) as lab:
        with lab.running():
            with pytest.raises(InputError, match="no mass spectra"):
                write_mzml(lab.config, "a", io.StringIO())
            lab.measure(measured)
        path = exported(lab, write_mzml, "out.mzML")
    # Given no vocabulary, it would fetch one.
    with gzip.open(files(vendor) / "psi-ms.obo.gz") as obo, path.open("rb") as file:
        vocabulary = ControlledVocabulary.from_obo(obo, import_resolver=lambda _: None)
        spectra = list(mzml.MzML(file, use_index=False, cv=vocabulary))
    assert [spectrum["scanList"]["scan"][0]["scan start time"] for spectrum in spectra] == [0, 1, 2]
    for theirs, ours, scan in zip(spectra, read_scans(path), measured, strict=True):
        np.testing.assert_array_equal([theirs["intensity array"], ours.values], [scan.values] * 2)
        np.testing.assert_array_equal(theirs["m/z array"], range(1, 31))
    assert "3 spectra of 30 points" in ionnose("inspect", path).stdout
