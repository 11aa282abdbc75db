"""Showing a URL without its secrets, which may be in any part but the scheme."""

import re
import tomllib
from collections.abc import Collection

# In other schemes the place of the host may hold a token, as in tgram://TOKEN/CHAT.
_SCHEMES_WITH_HOST = re.compile(r"(http|json|xml|form|mailto|ws)s?|(opc\.)?tcp", re.IGNORECASE)
_SCHEME = re.compile(r"([a-z][a-z\d.+-]{0,19})://", re.IGNORECASE)
_HOST = re.compile(r"(?:[^/?#]*@)?((?:localhost|[\w-]+(?:\.[\w-]+)+)(?::(?:\d{1,5}|\*))?)(?:[/?][^#]*)?")
# A quoted URL may hold blanks.
_URL_IN_TEXT = re.compile(r"""(?<=")[\w.+-]+://[^"\n]*|(?<=')[\w.+-]+://[^'\n]*|\b[\w.+-]{1,20}://\S+""")
_TOML_COMMENT_OR_STRING = re.compile(
    r"#[^\n]*"
    r'|"""(?:\\.|[^\\])*?"{3,5}'
    r"|'''.*?'{3,5}"
    r'|"(?:\\.|[^"\\])*"'
    r"|'[^']*'",
    re.DOTALL,
)


def public_part(url: str) -> str:
    """Return the scheme and, where that is no secret, the host. ``...`` stands for what is left out."""
    scheme = _SCHEME.match(url)
    if not scheme:
        return "..."
    host = _HOST.fullmatch(url, scheme.end())
    if not host or not _SCHEMES_WITH_HOST.fullmatch(scheme[1]):
        return f"{scheme[0]}..."
    shown = scheme[0] + host[1]
    return url if url.rstrip("/") == shown else f"{shown}/..."


def hide_urls(text: str) -> str:
    """Cut every URL in a text down to its public part."""
    return _URL_IN_TEXT.sub(lambda url: public_part(url[0]), text)


def hide_urls_in_toml(text: str, secret_urls: Collection[str]) -> str:
    """Cut down these URLs, however they are quoted, and any in a comment, which may be one put out of use."""

    def hide(token: re.Match[str]) -> str:
        if token[0].startswith("#"):
            return hide_urls(token[0])
        value = tomllib.loads(f"value = {token[0]}")["value"]
        return f'"{public_part(value.strip())}"' if value in secret_urls else token[0]

    return _TOML_COMMENT_OR_STRING.sub(hide, text)
