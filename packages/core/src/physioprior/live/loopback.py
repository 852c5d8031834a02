"""Keeping an LSL outlet on this machine.

liblsl cannot do it: its settings only hide a stream from multicast discovery, while its data and
query ports listen on every interface. They would also hide a headset on another machine from the
same process. So the outlet's own sockets are bound to the loopback interface.
"""

import os
import socket
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from physioprior.errors import InputError


class CannotConfine(InputError):
    def __init__(self, cause: str) -> None:
        super().__init__(
            f"An LSL stream cannot be kept on this machine: {cause}. Pass --network to publish it "
            "to everyone on the local network."
        )


@contextmanager
def new_sockets_on_loopback() -> Iterator[None]:
    """The sockets that a block opens then get no packet from another machine."""
    if sys.platform != "linux":
        raise CannotConfine("that works only on Linux")
    try:
        before = _open_sockets()
        yield
        for inode, descriptor in _open_sockets().items():
            if inode not in before:
                with socket.socket(fileno=os.dup(descriptor)) as opened:
                    opened.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, b"lo")
    except OSError as error:
        raise CannotConfine(f"the system refused ({error.strerror})") from error


def _open_sockets() -> dict[str, int]:
    """This process's sockets: inode → file descriptor."""
    targets = {}
    for link in Path("/proc/self/fd").iterdir():
        with suppress(FileNotFoundError):  # such as the descriptor of this listing
            targets[str(link.readlink())] = int(link.name)
    return {target: number for target, number in targets.items() if target.startswith("socket:")}
