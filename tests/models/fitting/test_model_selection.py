from dataclasses import replace

import msgspec
import numpy as np
import specimens
from specimens import scan

from ionnose.models.training import train
from ionnose.spectra.scan import Axis


def quick(**keys):
    return msgspec.structs.replace(specimens.QUICK, **keys)


def test_auto_takes_the_simpler_learner_on_a_tie_and_the_other_when_it_is_needed():
    random = np.random.default_rng(0)
    assert train(specimens.samples(), quick(method="auto"), validate=False).training.choice.method == "lda"
    rings = [
        replace(
            row, label="ab"[n % 3 == 1], scans=[scan(random.normal([n % 3, 0], 0.05), Axis.of_channels("xy"))]
        )
        for n, row in enumerate(specimens.samples(each=15))
    ]
    assert train(rings, quick(method="auto"), validate=False).training.choice.method == "artmap"
