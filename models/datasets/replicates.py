"""Finding the replicates among samples that were given no group: by their names, and by their values.

Each function numbers the samples, so that those which belong together share a number.
"""

import hashlib
import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Sequence

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage

from ...spectra.scan import Floats, Indices, Sample

_EXTENSION = r"(?:\.[a-z]\w{1,4})*"
# As in soil_rep2, soil-R2 or soil4r2.mea.
_MARKED_SUFFIX = re.compile(
    r"(?P<stem>.+?)(?:[-_. ]+|(?<=\d))(?:r|rep|repl|replicate|repeat|dup|inj|injection)[-_. ]?(?:\d+|\b[a-z])"
    + _EXTENSION,
    re.IGNORECASE,
)
# As in rep2_soil or soil_R2_pos. A leading R2 is more likely a reactor.
_MARKER_WITHIN = re.compile(
    r"(?:(?<![a-z])(?:rep|repl|replicate|repeat|dup|inj|injection)|(?<=[-_. \d])r)[-_. ]?(?:\d+|(?<=[-_. ])[a-z])"
    r"(?=[-_. )])",
    re.IGNORECASE,
)
# As in soil4-2, soil4 (2) or soil4b. Serial numbers look the same, so this takes more evidence.
_BARE_SUFFIX = re.compile(
    r"(?P<stem>.+?)(?P<suffix>[-_. #(]+(?:\d{1,2}|[a-z])\)?|(?<=\d)[a-z])" + _EXTENSION, re.IGNORECASE
)
# Judgements: specimens are several, and each is measured a few times. Anything else is a numbered series.
_MIN_STEMS = 3
_MAX_REPLICATES = 12
# Near copies are this many times closer than any other two samples. No table of the benchmarks has such a gap.
_COPY_GAP = 3.0
# A class of fewer clusters is more likely one of several kinds, and in fewer channels gaps arise by chance.
_MIN_CLUSTERS_PER_CLASS = 4
_MIN_CHANNELS = 5
# Bounds the distances within one class to 64 MB.
_MAX_SAMPLES_TO_LINK = 4000


def numbered(keys: Iterable[Hashable]) -> Indices:
    """Number keys from 0 in order of appearance. Each ``None`` gets a number of its own."""
    numbers: dict[Hashable, int] = {}
    distinct_keys = (object() if key is None else key for key in keys)
    return np.array([numbers.setdefault(key, len(numbers)) for key in distinct_keys], dtype=np.intp)


def by_name(samples: Sequence[Sample], classes: Indices) -> Indices:
    """Join names that are equal but for a replicate's marker or suffix, unless they stand for a whole class."""
    bare_stems = _evident_stems(samples)
    keys = []
    for position, sample in enumerate(samples):
        keys.append(marked_stem(sample) or bare_stems.get(position, str(sample.name)))
    stems = numbered(keys)
    names = numbered(str(sample.name) for sample in samples)
    for members in (np.flatnonzero(classes == number) for number in np.unique(classes)):
        # Failing the stems, equal names are joined; failing those, none.
        for fallback in (len(samples) + names[members], 2 * len(samples) + members):
            if not np.ptp(stems[members]):
                stems[members] = fallback
    return stems


def marked_stem(sample: Sample) -> str | None:
    """Return the name less the marker, such as ``rep2``, that calls it a replicate. ``None`` if it has none."""
    if match := _MARKED_SUFFIX.fullmatch(str(sample.name)):
        return match["stem"]
    stem, count = _MARKER_WITHIN.subn("", str(sample.name))
    return stem if count else None


def _evident_stems(samples: Sequence[Sample]) -> dict[int, str]:
    """Find the stems whose samples have one label or target, and whose suffixes recur under other stems."""
    by_stem: dict[str, dict[int, str]] = defaultdict(dict)
    for position, sample in enumerate(samples):
        if match := _BARE_SUFFIX.fullmatch(str(sample.name)):
            by_stem[match["stem"]][position] = match["suffix"]
    stems_with = Counter(suffix for suffixes in by_stem.values() for suffix in set(suffixes.values()))
    evident: dict[int, str] = {}
    for stem, suffixes in by_stem.items():
        answers = {(samples[position].label, samples[position].target) for position in suffixes}
        recurs = max(stems_with[suffix] for suffix in suffixes.values()) >= _MIN_STEMS
        if len(answers) == 1 and recurs and len(suffixes) <= _MAX_REPLICATES:
            evident |= dict.fromkeys(suffixes, stem)
    return evident


def exact_copies(samples: Sequence[Sample]) -> Indices:
    """Join samples whose first scans hold the same values."""
    return numbered(hashlib.sha256(next(iter(s.scans)).values.tobytes()).digest() for s in samples)


def near_copies(signatures: Floats, classes: Indices) -> Indices:
    """Join samples of one class by single linkage, into small clusters that a wide gap parts from the rest."""
    clusters = np.arange(len(classes))
    if signatures.shape[1] < _MIN_CHANNELS:
        return clusters
    members = [np.flatnonzero(classes == number) for number in np.unique(classes)]
    members = [rows for rows in members if _MIN_CLUSTERS_PER_CLASS < len(rows) <= _MAX_SAMPLES_TO_LINK]
    for rows in members:
        tree = linkage(signatures[rows], "single")
        heights = tree[: len(rows) - _MIN_CLUSTERS_PER_CLASS + 1, 2]
        gaps = np.flatnonzero(heights[1:] > _COPY_GAP * heights[:-1])
        max_size = min(_MAX_REPLICATES, len(rows) // 2)
        if small := [gap for gap in gaps if tree[: gap + 1, 3].max() <= max_size]:
            clusters[rows] = clusters.max() + fcluster(tree, heights[small[-1]], "distance")
    return clusters
