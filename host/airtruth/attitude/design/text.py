"""A design review in words."""

import textwrap
from collections.abc import Iterator, Sequence

from .ambiguity import MISREAD
from .review import Record
from .view import UNSEEN_PX

_MOST_NAMED = 6
_HIDDEN = ("no LED", "any one LED", "any two LEDs")


def failed_checks(review: Record) -> list[str]:
    checks = ("view", "separation", "ambiguity", "fixed")
    return [name for name in checks if not review[name]["passed"]]


def review_text(review: Record) -> str:
    failed = failed_checks(review)
    verdict = f"Failed: {', '.join(failed)}." if failed else "Passed."
    lines = [
        f"{verdict} {review['leds']} LEDs, at every yaw and up to {review['max_tilt_deg']:g} "
        "degrees of tilt. All figures are predictions.",
        "",
        *_accuracy(review["accuracy"]),
        "",
        *_effects(review["effects"]),
        "",
        *_drift(review["drift"]),
        "",
        *_kelvin(review["kelvin"], len(review["fixed"]["leds_m"])),
    ]
    sections = {
        "View": _view,
        "Separation": _separation,
        "Ambiguity": _hidden,
        "Fixed LEDs": _fixed,
    }
    for title, sentences in sections.items():
        check = review[title.split()[0].lower()]
        outcome = "none" if check.get("suggested") else "passed" if check["passed"] else "FAILED"
        lines += ["", f"{title}: {outcome}"]
        for sentence in sentences(check):
            lines += textwrap.wrap(sentence, 96, initial_indent="  ", subsequent_indent="    ")
    return "\n".join(lines)


def _accuracy(accuracy: Record) -> Iterator[str]:
    noise = f"{accuracy['noise_px']:g} px of spot noise"
    yield _header("Accuracy once calibrated, arcsec, 1 sigma")
    yield _row(f"typical, at {noise}", accuracy["sigma_arcsec"])
    yield _row("at the worst attitude", accuracy["worst_sigma_arcsec"])
    yield _row("typical, for each pixel of noise", accuracy["sigma_arcsec_per_px"])


def _effects(effects: Record) -> Iterator[str]:
    shutter, (p1, p2) = effects["shutter"], effects["tangential"]["tangential"]
    readout_ms, shift_um = 1e3 * shutter["readout_s"], 1e6 * effects["led_centres"]["led_shift_m"]
    labels = {
        "tangential": f"tangential distortion of {p1:.2g}, {p2:.2g}",
        "field": f"a lens field of {effects['field']['field_px']:g} px",
        "shutter": f"{readout_ms:.3g} ms of readout, at up to {shutter['rate_deg_s']:g} deg/s",
        "led_centres": f"LED centres that move {shift_um:g} um with the view",
    }
    yield _header("Error from the build, uncorrected, arcsec")
    for name, label in labels.items():
        yield _row(label + " *" * effects[name]["assumed"], effects[name]["arcsec"])
    yield "  Calibration measures the first three. * A typical size, not this rig's."


def _kelvin(kelvin: Record, fixed_leds: int) -> Iterator[str]:
    yield _header(f"Error for a kelvin ({kelvin['slide_px']:g} px of drift), arcsec")
    for label, key in (
        ("uncorrected", "uncorrected_arcsec"),
        ("corrected without fixed LEDs", "without_fixed_leds_arcsec"),
        (f"corrected with {fixed_leds} fixed LEDs", "with_fixed_leds_arcsec"),
    ):
        if kelvin[key]:
            yield _row(label, kelvin[key])


def _fixed(fixed: Record) -> Iterator[str]:
    if fixed["suggested"] and not fixed["leds_m"]:
        yield "The image has no room for them round the platform. Move the camera back."
    elif fixed["suggested"]:
        yield "They cancel drift. Mount them on the bearing's stand, and add to the rig:"
        yield "[fixed]"
        yield from ("leds_m = [", *(f"    {list(led_m)}," for led_m in fixed["leds_m"]), "]")
    elif not fixed["out_of_view"] and not fixed["crossed"]:
        yield f"All {len(fixed['leds_m'])} are in view, and clear of the platform's LEDs."
    if fixed["out_of_view"]:
        numbers = _listed(list(map(str, fixed["out_of_view"])), "and")
        yield f"Outside the image, or masked: {numbers}. Draw them in, or move the camera back."
    if fixed["crossed"]:
        numbers = _listed(list(map(str, fixed["crossed"])), "and")
        yield f"The platform may pass in front of {numbers}. They would serve better further out."


def _drift(drift: Record) -> Iterator[str]:
    yield _header("Error from drift, uncorrected, arcsec")
    for axis, row in zip("xyz", drift["pivot_shift_arcsec_per_10_um"], strict=True):
        yield _row(f"the pivot moves 10 um along the camera's {axis}", row)
    for axis, row in zip("xyz", drift["camera_turn_arcsec_per_arcsec"], strict=True):
        yield _row(f"the camera turns 1 arcsec about its {axis}", row)
    yield _row("the focal length changes by 100 ppm", drift["focal_length_arcsec_per_100_ppm"])


def _view(view: Record) -> Iterator[str]:
    margin_px, nearest = view["margin_px"], _leds([view["nearest"]])
    if view["passed"]:
        yield f"Every LED stays {margin_px:.0f} px or more inside the image; nearest is {nearest}."
        return
    yield f"Cut by the image's edge or a mask at some attitudes: {_leds(view['leaving'])}."
    if margin_px > UNSEEN_PX:
        yield f"The worst, {nearest}, needs {view['needed_px'] - margin_px:.0f} px more room."
    if view["clear_tilt_deg"] is None:
        yield "That happens even when the platform is level."
    else:
        yield f"All stay in view up to {view['clear_tilt_deg']:.1f} degrees of tilt."
    yield "Move the camera back, aim it at the pivot, use a shorter lens, or draw the LEDs in."


def _separation(separation: Record) -> Iterator[str]:
    yield (
        f"The closest spots, of {_leds(separation['closest'])}, are {separation['gap_px']:.1f} px "
        f"apart at {separation['tilt_deg']:.0f} degrees of tilt; "
        f"{separation['needed_px']:.1f} px are needed."
    )
    if not separation["passed"]:
        yield "Move them apart, bring them to one height, or lower max_tilt_deg."


def _hidden(ambiguity: Record) -> Iterator[str]:
    for hidden, fine in zip(_HIDDEN, ambiguity["identified_with_hidden"], strict=True):
        yield f"With {hidden} hidden: {'identified' if fine else 'not always identified'}."
    yield from map(_fault, ambiguity["faults"])
    if not ambiguity["all_listed"]:
        yield "The search stopped there; other choices may fail too."
    if any(fault["look_alikes"] for fault in ambiguity["faults"]):
        yield "Add or move LEDs until at least three have no counterpart after each such turn."
    if not all(fault["look_alikes"] for fault in ambiguity["faults"]):
        yield "Use more LEDs, further apart, and raise them above the pivot."


def _fault(fault: Record) -> str:
    when = f"Without {_leds(fault['hidden'])}" if fault["hidden"] else "With every LED lit"
    status = "a wrong attitude" if fault["status"] == MISREAD else f"`{fault['status']}`"
    if not fault["look_alikes"]:
        where = f"at {fault['tilt_deg']:.0f} degrees of tilt for one"
        return f"{when}, the tracker reports {status}, {where}."
    angles_by_axis: dict[str, set[int]] = {}
    for turn in fault["look_alikes"]:
        axis = [round(part, 2) + 0.0 for part in turn["axis_in_body"]]
        name = "the platform's z axis" if axis[2] == 1 else f"{axis} in B"
        angles_by_axis.setdefault(name, set()).add(round(turn["angle_deg"]))
    turns = [
        f"{_listed([str(angle) for angle in sorted(angles)], 'or')} degrees about {name}"
        for name, angles in angles_by_axis.items()
    ]
    return f"{when}, the tracker reports {status}: a turn of {_listed(turns, 'or')} looks the same."


def _leds(leds: Sequence[Record]) -> str:
    return _listed([f"LED {led['led']} of {led['board']!r}" for led in leds], "and")


def _listed(items: list[str], word: str) -> str:
    if (count := len(items)) > _MOST_NAMED:
        items = [*items[: _MOST_NAMED // 2], "...", items[-1]]
        return f"{', '.join(items)} ({count} in all)"
    return f"{', '.join(items[:-1])} {word} {items[-1]}" if len(items) > 1 else items[0]


def _header(title: str) -> str:
    return f"{title:<48}" + "".join(f"{axis:>10}" for axis in ("x (tilt)", "y (tilt)", "z (yaw)"))


def _row(label: str, values: Sequence[float]) -> str:
    return f"  {label:<46}" + "".join(f"{value:>10.1f}" for value in values)
