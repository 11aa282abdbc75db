"""Spectra downsampled for display."""

import math

import numpy as np

from ...spectra.scan import Scan
from ..protocol.messages import LabelMessage, SpectrumAxis, SpectrumMessage

# Points per axis: about the width of a screen for a spectrum, and a thumbnail for a map.
_MAX_POINTS_BY_DIMENSIONS = {1: 2000, 2: 150}


def thinned(scan: Scan) -> tuple[list[SpectrumAxis], list[float | None]]:
    """Keep the most extreme value of each block of points, so that narrow peaks of either sign stay visible."""
    high = scan.values
    low = scan.values
    axes = []
    for dimension, axis in enumerate(scan.axes):
        block_size = math.ceil(len(axis) / _MAX_POINTS_BY_DIMENSIONS[len(scan.axes)])
        starts = np.arange(0, len(axis), block_size)
        high = np.maximum.reduceat(high, starts, axis=dimension)
        low = np.minimum.reduceat(low, starts, axis=dimension)
        axes.append(SpectrumAxis(axis.name, axis.unit, axis.values[starts].tolist()))
    high = high.astype(np.float64)
    low = low.astype(np.float64)
    return axes, np.where(high >= -low, high, low).ravel().tolist()


def spectrum_message(scan: Scan, result: LabelMessage) -> SpectrumMessage:
    axes, values = thinned(scan)
    return SpectrumMessage(
        time=result.time,
        instrument=result.instrument,
        stream=result.stream,
        technique=scan.technique,
        unit=scan.unit,
        axes=axes,
        values=values,
    )
