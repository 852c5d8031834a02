"""An LSL outlet that only this machine can see and read.

liblsl cannot make one: its settings only hide a stream from multicast discovery, while its data and
query ports listen on every interface. They would also hide a headset on another machine from the
same process. So the outlet's own sockets are restricted once it has opened them.
"""

import ctypes
import os
import socket
import struct
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from physioprior._utils.errors import InputError
from physioprior.live import lsl

_SO_ATTACH_FILTER = 26
# A socket filter in Linux's classic BPF: (operation, jump if true, jump if false, operand)
_FROM_THIS_MACHINE = (
    (0x20, 0, 0, 0xFFFFF004),  # load the packet's type
    (0x15, 2, 0, 5),  # PACKET_LOOPBACK, which is a multicast from this machine: accept
    (0x20, 0, 0, 0xFFFFF01C),  # load the interface's type
    (0x15, 0, 1, 772),  # ARPHRD_LOOPBACK: accept, or else drop
    (0x06, 0, 0, 0xFFFFFFFF),  # accept
    (0x06, 0, 0, 0),  # drop
)


class CannotConfine(InputError):
    """The system cannot restrict an outlet to this machine."""

    def __init__(self, cause: str) -> None:
        super().__init__(
            f"An LSL stream cannot be kept on this machine: {cause}. Pass --network to publish it "
            "to everyone on the local network."
        )


def local_outlet(info: Any) -> Any:
    if sys.platform != "linux":
        raise CannotConfine("that works only on Linux")
    local_info = _with_loopback_address(info)
    try:
        earlier_sockets = _open_sockets()
        outlet = lsl().StreamOutlet(local_info)
        for inode, descriptor in _open_sockets().items():
            if inode not in earlier_sockets:
                with socket.socket(fileno=os.dup(descriptor)) as sock:
                    _restrict(sock)
    except OSError as error:
        raise CannotConfine(f"the system refused ({error.strerror})") from error
    return outlet


def _restrict(sock: socket.socket) -> None:
    """Bind a socket to loopback.

    The discovery socket gets a filter instead, since listeners before liblsl 1.18 send their
    queries on other interfaces.
    """
    if (sock.family, sock.type) == (socket.AF_INET, socket.SOCK_DGRAM):
        instructions = b"".join(struct.pack("HBBI", *fields) for fields in _FROM_THIS_MACHINE)
        code = ctypes.create_string_buffer(instructions)
        program = struct.pack("HP", len(_FROM_THIS_MACHINE), ctypes.addressof(code))
        sock.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, program)
    else:
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, b"lo")


def _with_loopback_address(info: Any) -> Any:
    """Copy the stream info, with 127.0.0.1 as the address that listeners connect to.

    Only XML can set the address, and the XML must then also hold the fields that an outlet would
    fill in.
    """
    pylsl = lsl()
    placeholder = pylsl.StreamOutlet(pylsl.StreamInfo("physioprior", "", 1, 0, "string", "none"))
    defaults, description = placeholder.get_info(), ElementTree.fromstring(info.as_xml())
    fields = {key: getattr(defaults, key)() for key in ("session_id", "hostname", "uid")}
    fields["v4address"] = "127.0.0.1"
    for element in description:
        element.text = fields.get(element.tag, element.text)
    from_xml = pylsl.lib.lib.lsl_streaminfo_from_xml  # pylsl does not wrap it
    from_xml.restype = ctypes.c_void_p
    return pylsl.StreamInfo(handle=from_xml(ElementTree.tostring(description, "utf-8")))


def _open_sockets() -> dict[str, int]:
    """This process's sockets: inode → file descriptor."""
    targets = {}
    for link in Path("/proc/self/fd").iterdir():
        with suppress(FileNotFoundError):  # such as the descriptor of this listing
            targets[str(link.readlink())] = int(link.name)
    return {target: number for target, number in targets.items() if target.startswith("socket:")}
