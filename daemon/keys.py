"""CURVE keys, in ZeroMQ's own certificate files."""

import os
from os import PathLike
from pathlib import Path

import zmq

from ..spectra.errors import InputError

_KEY_CHARACTERS = 40


def make_keys(stem: str | PathLike[str]) -> tuple[Path, Path]:
    """Write ``STEM.key`` to hand out, and ``STEM.key_secret``, which only its owner can read."""
    paths, (public, secret) = (Path(f"{stem}.key"), Path(f"{stem}.key_secret")), zmq.curve_keypair()
    if taken := [path for path in paths if path.exists()]:
        raise InputError(f"{taken[0]} exists, and a key is never overwritten. Give another name.")
    text = f'curve\n    public-key = "{public.decode()}"\n'
    for path, mode, content in zip(
        paths, (0o644, 0o600), (text, f'{text}    secret-key = "{secret.decode()}"\n'), strict=True
    ):
        try:
            with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "w") as file:
                file.write(content)
        except OSError as error:
            raise InputError(f"{path} was not written: {error.strerror}. Give another name.") from error
    return paths


def read_key(path: str | PathLike[str], secret: bool = False) -> tuple[bytes, bytes]:
    """Return the public key, and the secret one if that is asked for."""
    from zmq.auth import load_certificate

    try:
        public, private = load_certificate(path)
    except (OSError, ValueError) as error:
        raise InputError(
            f"{path} cannot be read as a key: {error}. Make one with `ionnose keygen`."
        ) from error
    if len(public) != _KEY_CHARACTERS or (secret and len(private or b"") != _KEY_CHARACTERS):
        raise InputError(
            f"{path} holds no whole {'secret' if secret else 'public'} key. Name the .key{'_secret' * secret} file."
        )
    return public, private or b""
