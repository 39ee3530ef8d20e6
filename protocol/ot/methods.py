"""The ways to make OTs in bulk, by the name that `--ot` takes. All give the same results."""

from dataclasses import dataclass, replace

from slsi.protocol.ot import silent, softspoken

Receiver = softspoken.ExtensionReceiver | silent.SilentReceiver
Sender = softspoken.ExtensionSender | silent.SilentSender


@dataclass(frozen=True)
class Method:
    receiver: type[Receiver]
    sender: type[Sender]
    wire_bits: float
    """What one OT costs to make."""
    sender_speaks: bool
    """Whether those bits go from the sender to the receiver, or the other way."""
    table_bits: int
    """The index of the largest table that is worth its bytes. Cheap OTs favour small tables."""


SOFTSPOKEN = Method(
    softspoken.ExtensionReceiver, softspoken.ExtensionSender, softspoken.WIRE_BITS, False, 6
)
SILENT = Method(silent.SilentReceiver, silent.SilentSender, silent.WIRE_BITS, True, 5)
DEFAULT = "softspoken"
METHODS = {DEFAULT: SOFTSPOKEN, "silent": SILENT}
FIXED_CODE = "silent, with a fixed code"
AGREED = METHODS | {
    FIXED_CODE: replace(SILENT, receiver=silent.FixedCodeReceiver, sender=silent.FixedCodeSender)
}
"""What two servers may agree on. Nobody asks for the last, which serves an earlier release."""


def check_method(name: str) -> str:
    if name not in METHODS:
        raise ValueError(f"there is no OT method {name!r}; choose from {', '.join(METHODS)}")
    return name
