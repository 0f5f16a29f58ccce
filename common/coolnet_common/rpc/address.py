"""HOST:PORT, parsed once so that nothing else can reach gRPC's resolver."""

import ipaddress
import re
from typing import NamedTuple

from coolnet_common.errors import InputError

DEFAULT_ADDRESS = "127.0.0.1:7070"


class Address(NamedTuple):
    host: str
    port: int

    @staticmethod
    def parse(text: str) -> "Address":
        match = re.fullmatch(r"(?:\[([0-9A-Fa-f:.]+)\]|([\w.-]{1,253})):([0-9]{1,5})", text.strip())
        if not match or int(match[3]) > 65535:
            raise InputError(
                f"{text!r} is not an address; write HOST:PORT, as in {DEFAULT_ADDRESS}"
            )
        return Address(match[1] or match[2], int(match[3]))

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def is_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host == "localhost"

    @property
    def is_wildcard(self) -> bool:
        return self.host in ("0.0.0.0", "::")
