import numpy as np
from specimens import scan

from ionnose.models.datasets.dataset import Dataset
from ionnose.models.fitting.fit import fit
from ionnose.models.recipe import Recipe
from ionnose.spectra.scan import Sample

PLAIN = Recipe(method="lda", select="none")


def replicates(seed, groups, each):
    """Specimens that differ twenty times as much as the replicates of one do."""
    random = np.random.default_rng(seed)
    samples = []
    for group in range(groups):
        specimen = random.lognormal(0, 0.1, 30)
        specimen[group % 2] *= 3
        for _ in range(each):
            values = specimen * random.lognormal(0, 0.005, 30)
            samples.append(Sample(str(len(samples)), [scan(values)], "ab"[group % 2], group=str(group)))
    return samples


def test_the_unknown_limit_allows_for_new_groups_and_not_just_new_replicates():
    model = fit(Dataset.of(replicates(0, groups=12, each=8), PLAIN), PLAIN).model
    statuses = [model.predict(sample).status for sample in replicates(1, groups=40, each=1)]
    assert statuses.count("ok") >= 36

    contaminated = replicates(2, groups=1, each=1)[0]
    contaminated.scans[0].values[20] *= 5
    assert model.predict(contaminated).status == "unknown"
