"""The released place of a public name."""

from .config.parsing import load_recipe

__all__ = ["load_recipe"]
