"""Which user is at the other end of a loopback connection. Linux says so: see sock_diag(7)."""

import os
import socket
import struct
import sys

Address = tuple[str, int]

NETLINK_SOCK_DIAG, SOCK_DIAG_BY_FAMILY, NLM_F_REQUEST, TCP_LISTEN = 4, 20, 1, 10
ALL = 0xFFFFFFFF
HEADER = struct.Struct("=IHHII")  # nlmsghdr: length, type, flags, sequence, port
ANSWER = struct.Struct("=xB62xII")  # of inet_diag_msg: state, user, inode


def user_of(client: Address, server: Address) -> int | None:
    """The id of the user who holds the client's socket, or None if that cannot be told."""
    if sys.platform != "linux":
        return None
    family = socket.AF_INET6 if ":" in client[0] else socket.AF_INET
    try:
        hosts = (socket.inet_pton(family, host) for host in (client[0], server[0]))
        request = (  # inet_diag_req_v2: in any state, on any interface, with any cookie
            struct.pack("=BBxxI", family, socket.IPPROTO_TCP, ALL)
            + struct.pack("!HH16s16s", client[1], server[1], *hosts)
            + struct.pack("=III", 0, ALL, ALL)
        )
        header = HEADER.pack(HEADER.size + len(request), SOCK_DIAG_BY_FAMILY, NLM_F_REQUEST, 0, 0)
        with socket.socket(socket.AF_NETLINK, socket.SOCK_DGRAM, NETLINK_SOCK_DIAG) as kernel:
            kernel.send(header + request)
            reply = kernel.recv(8192, socket.MSG_DONTWAIT)
    except OSError:
        return None
    if HEADER.unpack_from(reply)[1] != SOCK_DIAG_BY_FAMILY:
        return None
    state, user, inode = ANSWER.unpack_from(reply, HEADER.size)
    # A socket that its process has closed has no inode, and may pass for root's.
    return int(user) if inode and state != TCP_LISTEN else None


def can_identify_users(listener: socket.socket) -> bool:
    """Return whether `user_of` works on the listener's address, by trying it on ourselves."""
    with socket.create_server((listener.getsockname()[0], 0), family=listener.family) as probe:
        server = probe.getsockname()[:2]
        with socket.create_connection(server) as client:
            return user_of(client.getsockname()[:2], server) == os.geteuid()
