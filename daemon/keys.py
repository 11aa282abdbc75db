"""CURVE keys, in ZeroMQ's own certificate files."""

import os
from os import PathLike
from pathlib import Path

import zmq

from ..spectra.errors import InputError

# A key is 32 bytes, written in Z85 with five characters for every four.
_KEY_CHARACTERS = 40
_READABLE_BY_ALL = 0o644
_READABLE_BY_OWNER = 0o600


def make_keys(stem: str | PathLike[str]) -> tuple[Path, Path]:
    """Write a new pair of keys.

    Args:
        stem: The path of both files, without a suffix.

    Returns:
        ``STEM.key``, to hand out, and ``STEM.key_secret``, which only its owner can read.

    Raises:
        InputError: Either file exists already, or cannot be written.
    """
    public_path = Path(f"{stem}.key")
    secret_path = Path(f"{stem}.key_secret")
    for path in (public_path, secret_path):
        if path.exists():
            raise InputError(f"{path} exists, and a key is never overwritten. Choose another name.")
    public, secret = zmq.curve_keypair()
    public_text = f'curve\n    public-key = "{public.decode()}"\n'
    _create(public_path, public_text, _READABLE_BY_ALL)
    _create(secret_path, f'{public_text}    secret-key = "{secret.decode()}"\n', _READABLE_BY_OWNER)
    return public_path, secret_path


def _create(path: Path, text: str, mode: int) -> None:
    try:
        with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "w") as file:
            file.write(text)
    except OSError as error:
        raise InputError(f"{path} was not written: {error.strerror}. Choose another name.") from error


def read_key(path: str | PathLike[str], secret: bool = False) -> tuple[bytes, bytes]:
    """Return the public key, and the secret one if that is asked for."""
    from zmq.auth import load_certificate

    try:
        public, private = load_certificate(path)
    except (OSError, ValueError) as error:
        raise InputError(
            f"{path} cannot be read as a key: {error}. Make one with `ionnose keygen`."
        ) from error
    private = private or b""
    if secret and not len(public) == len(private) == _KEY_CHARACTERS:
        raise InputError(f"{path} holds no whole secret key. Name the .key_secret file.")
    if len(public) != _KEY_CHARACTERS:
        raise InputError(f"{path} holds no whole public key. Name the .key file.")
    return public, private
