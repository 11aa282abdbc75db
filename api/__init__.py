"""A mass spectrometer or an ion mobility spectrometer as a live electronic nose.

Each name is loaded when it is first used, so importing the package costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING

_MODULES = {
    "read_samples": ".drivers.files",
    "read_scans": ".drivers.files",
    "read_batches": ".drivers.files",
    "Trajectory": ".models.trajectory.model",
    "train": ".models.training",
    "adapt": ".models.adaptation",
    "Recipe": ".models.recipe",
    "Bundle": ".models.bundle",
    "Scan": ".spectra.scan",
    "load_config": ".daemon.config",
    "Daemon": ".daemon.service",
    "Client": ".daemon.client",
    "Subscriber": ".daemon.subscriber",
    "emulate": ".daemon.demo.emulation",
    "InputError": ".spectra.errors",
}

if TYPE_CHECKING:
    from .daemon.client import Client as Client
    from .daemon.config import load_config as load_config
    from .daemon.demo.emulation import emulate as emulate
    from .daemon.service import Daemon as Daemon
    from .daemon.subscriber import Subscriber as Subscriber
    from .drivers.files import read_batches as read_batches
    from .drivers.files import read_samples as read_samples
    from .drivers.files import read_scans as read_scans
    from .models.adaptation import adapt as adapt
    from .models.bundle import Bundle as Bundle
    from .models.recipe import Recipe as Recipe
    from .models.training import train as train
    from .models.trajectory.model import Trajectory as Trajectory
    from .spectra.errors import InputError as InputError
    from .spectra.scan import Scan as Scan

    __version__: str
else:
    __all__ = sorted(_MODULES)

    def __getattr__(name: str) -> object:
        if name == "__version__":
            return import_module("importlib.metadata").version(__name__)
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(_MODULES[name], __name__), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__, "__version__"})
