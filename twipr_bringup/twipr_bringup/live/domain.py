"""A DDS domain that no other run on this machine uses."""

import os
import random
import socket

from twipr_bringup.transport import LOCAL_DISCOVERY as LOCAL_DISCOVERY
from twipr_bringup.transport import on_this_machine
from twipr_common.settings import InputError

# Their ports lie below the kernel's ephemeral range; 0 is left to everything else.
DOMAINS = range(1, 102)


class Domain:
    """Held until `close`, or until the process ends, however it ends."""

    def __init__(self, wanted: int | None = None) -> None:
        """Take `wanted`; else the one in ROS_DOMAIN_ID if it is free, else any."""
        inherited = os.environ.get("ROS_DOMAIN_ID", "")
        choices = random.sample(DOMAINS, len(DOMAINS))
        if inherited.isdecimal() and int(inherited) <= 232:
            choices.insert(0, int(inherited))
        self._claim = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        for number in choices if wanted is None else [wanted]:
            try:
                self._claim.bind(f"\0twipr-domain-{number}")
            except OSError:
                continue
            self.number = number
            return
        self._claim.close()
        raise InputError(
            "no DDS domain is free" if wanted is None else f"another run uses domain {wanted}"
        )

    @property
    def environment(self) -> dict[str, str]:
        """What keeps a process in this domain and on this machine."""
        return on_this_machine(os.environ) | {"ROS_DOMAIN_ID": str(self.number)}

    def close(self) -> None:
        self._claim.close()
