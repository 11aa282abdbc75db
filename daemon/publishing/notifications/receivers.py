"""The other end of a notification. Nothing that a library or a server says is passed on: it may quote the URL."""

import base64
import http.client
import logging
import re
import threading
import time
import urllib.error
import urllib.request
from abc import ABC, abstractmethod
from concurrent.futures import Future, wait
from typing import Literal, NamedTuple
from urllib.parse import unquote, urlsplit

from ....spectra.errors import InputError, import_extra
from ...config.notify import Address

# Sockets time out on silence, but a server that drips bytes can hold a sender for ever. A judgement.
_SEND_TIMEOUT_S = 30.0
_SOCKET_TIMEOUT_S = 10.0
# A thread cannot be ended from outside, so this bounds those that one such server can hold.
_MAX_SENDERS = 4
# At a stop, a message on its way gets this long. If it is cut off, it is sent again after the next start.
_STOP_GRACE_S = 1.0
_POLL_S = 0.1
_SENDER_THREAD = "notification sender"

# Apprise hands these plain text unchanged, and they render it as Markdown.
_MARKDOWN_CHATS = ("Discord", "Guilded", "Mattermost", "Zulip")
_MARKDOWN_MARKS = re.compile(r"[\\`*_~|\[\]<>#]")
_NO_MENTION = "@\N{ZERO WIDTH SPACE}"
_UNREACHABLE = "it cannot be reached, or refuses the connection or the login"


class Notification(NamedTuple):
    """Plain text. ``kind`` is Apprise's, and sets the colour or priority where a service has one."""

    title: str
    body: str
    kind: Literal["info", "success", "warning", "failure"]


class Receiver(ABC):
    """One URL. The constructors raise ``InputError`` for one that cannot be used, and connect to nothing."""

    def __init__(self, address: Address) -> None:
        self.address = address
        self._senders = threading.Semaphore(_MAX_SENDERS)

    def send(self, notification: Notification, stop: threading.Event) -> str | None:
        """Return ``None`` once the notification is accepted, or else why it was not. ``stop`` ends the wait."""
        if not self._senders.acquire(blocking=False):
            return "it holds earlier connections open without answering"
        outcome = Future[str | None]()

        def attempt() -> None:
            try:
                outcome.set_result(self._send(notification))
            except Exception as error:  # noqa: BLE001 - its text may hold the URL
                outcome.set_result(f"sending ended with {type(error).__name__}")
            finally:
                self._senders.release()

        # The process would wait at its exit for a thread of an executor.
        threading.Thread(target=attempt, name=_SENDER_THREAD, daemon=True).start()
        deadline = time.monotonic() + _SEND_TIMEOUT_S
        while not (outcome.done() or stop.is_set()) and time.monotonic() < deadline:
            wait([outcome], _POLL_S)
        try:
            return outcome.result(_STOP_GRACE_S)
        except TimeoutError:
            return f"it has not answered within {_SEND_TIMEOUT_S:.0f} s"

    @abstractmethod
    def _send(self, notification: Notification) -> str | None: ...


class AppriseReceiver(Receiver):
    """Any service that Apprise knows."""

    def __init__(self, address: Address) -> None:
        super().__init__(address)
        self._apprise = import_extra("apprise", "notify", "[notify] in the config")
        _silence_libraries()
        # With either of these, Apprise would send from a pool of threads that all receivers share.
        self._asset = self._apprise.AppriseAsset(async_mode=False, service_timeout=0)
        self._asset.app_id = self._asset.app_desc = "ionnose"
        if re.search(r"[\s,]\w+://", address.url):
            raise InputError(f"{address} holds several URLs. Give each an entry or a line of its own.")
        try:
            self._service = self._apprise.Apprise.instantiate(address.url, self._asset)
        except Exception as error:  # noqa: BLE001 - its text may hold the URL
            raise InputError(
                f"Apprise fails on {address} with {type(error).__name__}. Check the URL."
            ) from None
        if self._service is None:
            raise InputError(
                f"{address} is not a URL that Apprise can use. Write it like json://HOST/PATH for a webhook, or "
                "mailtos://USER:PASSWORD@HOST?to=ADDRESS for mail, with any / ? # or @ in a password %-encoded."
            )
        # An optional service reports success when it fails.
        self._service.optional = False
        if self._service.overflow_mode == "upstream":
            # The service would refuse a long digest, and with it everything after.
            self._service.overflow_mode = self._apprise.OverflowMode.TRUNCATE

    def _send(self, notification: Notification) -> str | None:
        sender = self._apprise.Apprise(self._service, asset=self._asset)
        body = self._as_literal(notification.body)
        with sender.notify(body, notification.title, notification.kind, body_format="text") as result:
            if result:
                return None
            said = " ".join(entry.message for entry in result.logs())
        if status := re.search(r"error=([1-5]\d\d)\b", said):
            return f"it answers with HTTP status {status[1]}"
        return _UNREACHABLE if "connection error" in said.lower() else "it does not accept the message"

    def _as_literal(self, text: str) -> str:
        """Add to Apprise's escaping, which covers neither mentions nor chats that take Markdown as text."""
        is_markdown_chat = str(self._service.service_name) in _MARKDOWN_CHATS
        text_format = self._service.resolve_format("text")
        if is_markdown_chat and text_format == "text":
            text = _MARKDOWN_MARKS.sub(r"\\\g<0>", text)
        return text.replace("@", _NO_MENTION) if is_markdown_chat or text_format == "markdown" else text


class PingReceiver(Receiver):
    """An ``http`` or ``https`` URL that only wants to be fetched."""

    def __init__(self, address: Address) -> None:
        super().__init__(address)
        try:
            parts = urlsplit(address.url)
            is_valid = parts.hostname and parts.port != 0 and re.fullmatch(r"[!-~]+", address.url)
        except ValueError:
            is_valid = False
        if not is_valid:
            raise InputError(
                f"{address} is not a valid URL. Write it like https://HOST/PATH, without blanks."
            )
        login, _, host = parts.netloc.rpartition("@")
        self._url = parts._replace(netloc=host).geturl()
        self._login = base64.b64encode(unquote(login).encode()).decode()

    def _send(self, notification: Notification) -> str | None:
        request = urllib.request.Request(self._url, headers={"User-Agent": "ionnose"})
        if self._login:
            request.add_unredirected_header("Authorization", f"Basic {self._login}")
        try:
            urllib.request.urlopen(request, timeout=_SOCKET_TIMEOUT_S).close()
        except urllib.error.HTTPError as error:
            error.close()
            return f"it answers with HTTP status {error.code}"
        except (OSError, http.client.HTTPException):
            return _UNREACHABLE
        return None


def heartbeat_receiver(address: Address) -> Receiver:
    is_web_address = address.url.lower().startswith(("http://", "https://"))
    return PingReceiver(address) if is_web_address else AppriseReceiver(address)


def _silence_libraries() -> None:
    """Both log whole URLs. Other users of urllib3 in the process keep its log."""
    logging.getLogger("apprise").propagate = False
    for name in ("urllib3.connection", "urllib3.connectionpool", "urllib3.poolmanager"):
        logging.getLogger(name).addFilter(_is_from_another_thread)


def _is_from_another_thread(record: logging.LogRecord) -> bool:
    return record.threadName != _SENDER_THREAD
