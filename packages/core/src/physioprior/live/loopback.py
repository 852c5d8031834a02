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
    def __init__(self, cause: str) -> None:
        super().__init__(
            f"An LSL stream cannot be kept on this machine: {cause}. Pass --network to publish it "
            "to everyone on the local network."
        )


def local_outlet(info: Any) -> Any:
    if sys.platform != "linux":
        raise CannotConfine("that works only on Linux")
    local_info = _at_loopback_address(info)
    try:
        before = _open_sockets()
        outlet = lsl().StreamOutlet(local_info)
        for inode, descriptor in _open_sockets().items():
            if inode not in before:
                with socket.socket(fileno=os.dup(descriptor)) as opened:
                    _restrict(opened)
    except OSError as error:
        raise CannotConfine(f"the system refused ({error.strerror})") from error
    return outlet


def _restrict(opened: socket.socket) -> None:
    """Discovery gets a filter, since listeners before liblsl 1.18 ask on other interfaces."""
    if (opened.family, opened.type) == (socket.AF_INET, socket.SOCK_DGRAM):
        steps = b"".join(struct.pack("HBBI", *step) for step in _FROM_THIS_MACHINE)
        code = ctypes.create_string_buffer(steps)
        program = struct.pack("HP", len(_FROM_THIS_MACHINE), ctypes.addressof(code))
        opened.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, program)
    else:
        opened.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, b"lo")


def _at_loopback_address(info: Any) -> Any:
    """The description, with 127.0.0.1 as the address that listeners connect to.

    Only its XML can state that, and XML must also bring what an outlet would fill in.
    """
    pylsl = lsl()
    placeholder = pylsl.StreamOutlet(pylsl.StreamInfo("physioprior", "", 1, 0, "string", "none"))
    filled, description = placeholder.get_info(), ElementTree.fromstring(info.as_xml())
    fields = {"session_id": filled.session_id(), "hostname": filled.hostname(), "uid": filled.uid()}
    for element in description:
        element.text = (fields | {"v4address": "127.0.0.1"}).get(element.tag, element.text)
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
