"""What each status means to a user, and the count of them that closes a run."""

from collections import Counter
from collections.abc import Mapping

OK = "ok"
DARK = "dark"
UNREADABLE = "unreadable"

# The cause and the remedy of every status but ok.
ADVICE = {
    DARK: "no spot was found. Check that the LEDs are on and in view; raise the exposure or "
    "lower the threshold.",
    "rejected": "light was seen, but no usable spot. `airtruth detect` says why; check the focus, "
    "and that the LEDs are on and not masked.",
    "glare": "much of the frame is saturated. Shorten the exposure, or shade the camera.",
    "crowded": "there are too many spots to examine. Darken the room, mask reflections or raise "
    "the threshold.",
    "sparse": "fewer than 4 spots were found. Clear what hides the LEDs; `airtruth detect` says "
    "if any were rejected.",
    "unmatched": "no attitude explains the spots. Check that the rig file describes this set-up, "
    "and that enough LEDs are in view.",
    "ambiguous": "two attitudes explain the spots equally well. Uncover the hidden LEDs, or add "
    "one that breaks the layout's symmetry.",
    "tilted": "the attitude that fits is beyond the rig's tilt limit. Raise max_tilt_deg if the "
    "platform can tilt that far.",
    "displaced": "the spots fit far better with the pivot elsewhere: the camera has moved, or the "
    "rig is not calibrated. Calibrate it again.",
    "settling": "the image jumped in this frame, as when the camera is knocked. The next frames "
    "are corrected for it; stiffen the mount if it recurs.",
    UNREADABLE: "the image is corrupt or of the wrong size. Copy or record it again.",
    "lost": "the frame never reached this computer. `airtruth status` shows the device's load.",
    "offline": "the device was restarting. Check its power supply.",
    "unconfigured": "the device has no rig. Flash one.",
    "mismatched": "the rig is for another frame size than the camera's. Flash this camera's rig.",
}


def status_summary(counts: Counter[str], advice: Mapping[str, str] = ADVICE) -> str:
    """The counts on one line, then a line of advice for each status that is not ok."""
    total = counts.total()
    faults = [status for status, count in counts.most_common() if status != OK and count]
    tally = ", ".join(f"{counts[status]} {status}" for status in [OK, *faults])
    lines = [f"  {status}: {advice[status]}" for status in faults if status in advice]
    return "\n".join([f"{total} frame{'' if total == 1 else 's'}: {tally}", *lines])
