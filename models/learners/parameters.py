"""Checks of an estimator's parameters. scikit-learn's convention is to run them in ``fit``, not ``__init__``."""

import math
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any, TypeVar

import msgspec
import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils import check_random_state

from ...spectra.errors import InputError
from ...spectra.stored import Settings
from .base import Learner

S = TypeVar("S", bound=Settings)

SEED_LIMIT = 2**31 - 1
"""Seeds that an estimator draws for its parts stay below this, so that they fit Windows' 32-bit integers."""


def check_integer(estimator: BaseEstimator, name: str, minimum: int = 1) -> None:
    """Refuse a parameter that is not an integer of at least ``minimum``."""
    value: Any = getattr(estimator, name)
    if not (isinstance(value, Integral) and int(value) >= minimum):
        raise bad_parameter(estimator, name, f"an integer of at least {minimum}")


def check_number(estimator: BaseEstimator, name: str, *, allow_zero: bool, maximum: float = math.inf) -> None:
    """Refuse a parameter that is not a finite number between 0 and ``maximum``."""
    value: Any = getattr(estimator, name)
    number = float(value) if isinstance(value, Real) else math.nan
    if math.isfinite(number) and 0 <= number <= maximum and (allow_zero or number > 0):
        return
    expected = "a number of at least 0" if allow_zero else "a number above 0"
    if maximum < math.inf:
        expected += f" and at most {maximum:g}"
    raise bad_parameter(estimator, name, expected)


def check_choice(estimator: BaseEstimator, name: str, choices: Iterable[object]) -> None:
    """Refuse a parameter that equals none of ``choices``."""
    value = getattr(estimator, name)
    allowed = list(choices)
    if not np.isscalar(value) or value not in allowed:
        raise bad_parameter(estimator, name, f"one of: {', '.join(map(str, allowed))}")


def check_seed(estimator: BaseEstimator) -> None:
    """Refuse a ``random_state`` that scikit-learn cannot seed a generator with."""
    try:
        check_random_state(estimator.random_state)
    except ValueError:
        raise bad_parameter(estimator, "random_state", "an integer from 0 to 2**32 - 1, or None") from None


def check_wrapped_estimator(estimator: BaseEstimator, name: str) -> None:
    """Refuse a parameter that is neither ``None`` nor an estimator that can be cloned, fitted and asked."""
    wrapped = getattr(estimator, name)
    if wrapped is None:
        return
    if isinstance(wrapped, type) or not all(
        hasattr(wrapped, call) for call in ("get_params", "fit", "predict")
    ):
        raise bad_parameter(estimator, name, "an instance of a scikit-learn classifier or regressor, or None")
    # The selectors' compiled paths read these parameters without ever calling ``fit``.
    if isinstance(wrapped, Learner):
        wrapped._check_parameters()


def checked_settings(estimator: BaseEstimator, kind: type[S]) -> S:
    """Return the ``settings`` parameter, or the defaults for ``None``, held to the bounds of a recipe file."""
    settings = {} if estimator.settings is None else estimator.settings
    if not isinstance(settings, kind | dict):
        raise bad_parameter(estimator, "settings", f"a {kind.__name__}, or None")
    try:
        # msgspec checks bounds on conversion only.
        return msgspec.convert(msgspec.to_builtins(settings, enc_hook=_python_scalar), kind)
    except (msgspec.ValidationError, TypeError) as error:
        raise InputError(f"{type(estimator).__name__}: settings are not valid. {error}.") from error


def bad_parameter(estimator: BaseEstimator, name: str, expected: str) -> InputError:
    """Return the error that names the estimator, the parameter, its value and what it should be."""
    return InputError(f"{type(estimator).__name__}: {name} is {getattr(estimator, name)!r}. Use {expected}.")


def _python_scalar(value: object) -> object:
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"{value!r} is not a number, a string or a boolean")
