"""The ``[chain]`` table of a recipe: which steps turn a scan into features."""

from typing import Annotated, Literal

from msgspec import Meta

from .stored import Settings

Window = tuple[Annotated[float, Meta(ge=0)], Annotated[float, Meta(ge=0)]]
Normalisation = Literal["none", "base-peak", "total", "reference"]
Transform = Literal["none", "sqrt", "log"]
Scaling = Literal["none", "standard", "pareto", "range"]
OffGasInput = Literal["co2_total_mmol_l", "o2_total_mmol_l", "cer_mmol_l_h", "our_mmol_l_h"]


class MsRecipe(Settings, frozen=True):
    """How an analog scan becomes unit masses, and lists of peaks become bins, summed over a run's ``sum_s``."""

    calibrate: bool = True
    window_amu: Annotated[float, Meta(gt=0, le=0.5)] = 0.3
    bin_amu: Annotated[float, Meta(ge=0.001, le=10)] = 1.0
    sum_s: Window | None = None


class TofRecipe(Settings, frozen=True):
    """How a PTR-TOF spectrum becomes the areas of its peaks."""

    calibrants: tuple[Annotated[float, Meta(gt=1)], ...] = ()
    hold_s: Annotated[float, Meta(ge=0)] = 60.0
    dead_time_ns: Annotated[float, Meta(ge=0)] = 0.0
    shape: Literal["measured", "gaussian"] = "measured"
    wavelet: bool = False
    unit: Literal["auto", "counts", "ncps", "ppb"] = "auto"
    sample_windows: bool = True

    def __post_init__(self) -> None:
        if len(set(self.calibrants)) == 1:
            raise ValueError("calibrants needs two or more masses. Leave it out to have them found")


class ImsRecipe(Settings, frozen=True):
    """How a stand-alone IMS spectrum is cleaned and aligned. What is left out is found in training."""

    smooth_points: Annotated[int, Meta(ge=1)] | None = None
    pickup: Literal["pca", "ica", "none"] = "pca"
    baseline_order: Annotated[int, Meta(ge=0, le=8)] | None = None
    align: Literal["auto", "scale", "shift", "correlation", "none"] = "auto"
    rip_ms: Annotated[float, Meta(gt=0)] | None = None
    mcr: Literal["none", "als", "lasso"] = "none"
    components: Annotated[int, Meta(ge=1, le=100)] | None = None
    interferents_ms: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        if self.mcr == "none" and (self.components or self.interferents_ms):
            raise ValueError(
                'components and interferents_ms are for curve resolution. Set mcr = "als" or "lasso"'
            )


class GcImsRecipe(Settings, frozen=True):
    """How a GC-IMS run becomes a table of peaks."""

    align_drift: bool = True
    align_retention: bool = True
    rip_ms: Annotated[float, Meta(gt=0)] | None = None
    threshold: Literal["noise", "quadrants"] = "noise"
    peaks: Literal["recurring", "vip"] = "recurring"
    baseline_s: Annotated[float, Meta(gt=0)] = 60.0
    most_peaks: Annotated[int, Meta(ge=1)] = 500


class ChainRecipe(Settings, frozen=True):
    """The steps of the chain, in the order in which they run. ``auto`` is resolved in training.

    With ``offgas``, the channels are those off-gas figures, in place of the masses.
    """

    ms: MsRecipe = MsRecipe()
    tof: TofRecipe = TofRecipe()
    ims: ImsRecipe = ImsRecipe()
    gcims: GcImsRecipe = GcImsRecipe()
    average: Annotated[int, Meta(ge=1, le=1000)] = 1
    background: str | None = None
    normalise: Normalisation | Literal["auto"] = "auto"
    reference: float | str | None = None
    transform: Transform | Literal["auto"] = "auto"
    scale: Scaling = "standard"
    offgas: tuple[OffGasInput, ...] = ()

    def __post_init__(self) -> None:
        if self.normalise == "reference" and self.reference is None:
            raise ValueError('normalise = "reference" needs the channel to divide by, as in reference = 40')
        if self.normalise != "reference" and self.reference is not None:
            raise ValueError(
                'reference is only used with normalise = "reference". Set that, or remove the key'
            )
