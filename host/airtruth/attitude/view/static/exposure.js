// The exposure's and the gain's controls. They show what the camera read back.

import { Latest, onClick, order } from "./orders.js";
import { element, put } from "./text.js";

const changes = new Latest("camera/set");
// Exposures span three decades, so that slider is logarithmic.
const FIELDS = [
  { id: "exposure", key: "exposure_us", digits: 0, along: Math.log, back: Math.exp },
  { id: "gain", key: "gain_db", digits: 1, along: Number, back: Number },
];

for (const { id, key, digits, back } of FIELDS) {
  const slider = element(`${id}-slider`), box = element(id);
  const slide = (keep) => {
    box.value = back(slider.valueAsNumber).toFixed(digits);
    changes.send({ [key]: box.valueAsNumber, keep });
  };
  slider.addEventListener("input", () => slide(false));
  slider.addEventListener("change", () => slide(true));
  box.addEventListener("input", () => (box.dataset.typing = "yes"));
  box.addEventListener("blur", () => delete box.dataset.typing);
  box.addEventListener("change", () => {
    delete box.dataset.typing;
    if (box.value) changes.send({ [key]: box.valueAsNumber, keep: true });
  });
}
onClick("auto-exposure", () => order("camera/auto"));

export function showExposure(camera) {
  const tools = element("exposure-tools");
  tools.hidden = !camera?.is_adjustable;
  if (tools.hidden) return;
  tools.disabled = camera.is_searching;
  put("auto-exposure", camera.is_searching ? "Finding the exposure…" : "Set exposure automatically");
  const [shortest_us, longest_us] = camera.exposure_range_us;
  const ranges = [[shortest_us, Math.floor(Math.min(longest_us, 0.99e6 / camera.rate_hz))], camera.gain_range_db];
  FIELDS.forEach(({ id, key, digits, along }, index) => {
    const slider = element(`${id}-slider`), box = element(id);
    if (changes.isFresh || slider.matches(":active")) return;
    [slider.min, slider.max] = ranges[index].map((end) => along(end));
    slider.value = along(camera[key]);
    const text = camera[key].toFixed(digits);
    if (!box.dataset.typing && box.value !== text) box.value = text;
  });
}
