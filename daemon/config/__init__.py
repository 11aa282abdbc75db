"""The config file."""

from .loader import Config, InstrumentConfig, load_config

__all__ = ["Config", "InstrumentConfig", "load_config"]
