"""What to tell the user when a device does not answer."""

from airtruth_models.protocol.framing import VERSION

# By what was heard instead.
SILENCE = {
    "": "Nothing arrives. Check the cable, that `airtruth device` runs at the other end, and that "
    "this is the right port and --baud.",
    "noise": "Bytes arrive, but no valid packet. Give both ends the same --baud, and turn off any "
    "login console on the device's port.",
    "echo": "Our own commands come back. The port is looped back, or a login console holds the "
    "device's end; start `airtruth device` there.",
    "device": "The device sends, but does not hear us. Check the wire to its RX pin, and that no "
    "other program reads this port.",
    "garbled": "Many packets arrive damaged. Check the ground wire, shorten the cable, or lower "
    "--baud at both ends.",
    "busy": "The device answers, but cannot finish. See `airtruth status`.",
}


def version_advice(theirs: int) -> str:
    older = theirs < VERSION
    remedy = "the device with `invoke deploy`" if older else "airtruth on this computer"
    return f"the device speaks protocol {theirs}, and this program {VERSION}. Update {remedy}."
