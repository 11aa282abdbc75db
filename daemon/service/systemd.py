"""systemd's readiness and watchdog protocol: one datagram a message, as sd_notify(3) describes."""

import logging
import os
import socket
import sys

log = logging.getLogger(__name__)


def notify(message: str) -> None:
    """Tell the service manager, if there is one."""
    address = os.environ.get("NOTIFY_SOCKET")
    if sys.platform != "win32" and address:
        if address.startswith("@"):
            # Linux's abstract namespace.
            address = "\0" + address[1:]
        try:
            with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
                channel.setblocking(False)
                channel.sendto(message.encode(), address)
        except OSError as error:
            log.debug("systemd was not told %r: %s", message, error)
