// The page's words and numbers.

import { NONE, element, given, put, putList, whole, write } from "./text.js";

const FOCUS_GAUGE_PX = 3;
const REFERENCES = { N: "of the platform, against the camera", L: "of the platform, against level" };
const twoFigures = (value) => (value < 10 ? value.toPrecision(2) : value.toFixed(0));

function putRow(id, values, format) {
  element(id).querySelectorAll("td").forEach((cell, axis) => {
    write(cell, given(values?.[axis], format) ?? NONE);
  });
}

function putGauge(id, share) {
  element(id).hidden = share === null;
  element(id).style.left = `${100 * Math.min(share, 1)}%`;
}

export function showSetup(setup) {
  put("kind", setup.is_live ? "DEVICE" : "REPLAY");
  put("source", setup.source);
  put("rig", setup.rig && `rig: ${setup.rig}`);
  put("reference", REFERENCES[setup.reference]);
}

export function showState(state, setup) {
  const { fix, image, frames, warnings = [] } = state;
  document.body.dataset.condition = state.condition;
  document.body.classList.toggle("stale", !frames);
  document.title = `${state.headline} · airtruth`;
  put("headline", state.headline);
  put("detail", state.detail);
  put("last-loss", state.last_loss ?? "");
  putList("warnings", warnings);

  putRow("angles", fix?.angles_deg, (value) => value.toFixed(3));
  putRow("sigmas", fix?.sigma_arcsec, twoFigures);
  putRow("rates", fix?.rate_deg_s, (value) => value.toFixed(3));
  putRow("rate-sigmas", fix?.rate_sigma_deg_s, twoFigures);
  put("quaternion", fix?.quaternion.map((part) => part.toFixed(6)).join("   "));
  put("residual", given(fix?.rms_px, (value) => `${value.toFixed(3)} px`));

  const missing = fix?.leds ? setup.led_names.filter((_, led) => !fix.leds[led][2]) : [];
  const outOf = fix?.leds ? ` of ${fix.leds.length}` : "";
  const found = given(fix?.led_count, (count) => `${count}${outOf} found`);
  put("leds", found ?? given(image, ({ count }) => `${count} spots, not identified`), missing.length);
  put("missing", missing.length ? `Missing: ${missing.join(", ")}` : "");

  put("frame", given(frames?.frame, (frame) => (setup.is_live ? `${whole(frame)} at ${frames.time_s.toFixed(1)} s` : whole(frame))));
  put("frame-rate", given(frames?.rate_hz, (value) => `${value.toFixed(1)} Hz`));
  put("latency", given(frames?.latency_ms, (pair) => `${pair.map((ms) => ms.toFixed(1)).join(" / ")} ms`));
  put("untracked", given(frames?.untracked, (count) => `${whole(count)} of ${whole(frames.total)}`), frames?.untracked);
  put("lost", given(frames?.lost, whole), frames?.lost);
  put("correction", given(fix?.correction_arcsec, (value) => `${value.toFixed(0)} arcsec`));
  put("drift", state.drift ? `Drift: ${state.drift}` : "");
  put("causes", frames?.causes ?? "");

  const share = given(image?.peak_share, (value) => `, ${Math.round(100 * value)} %`) ?? "";
  put("peak", given(image?.peak_counts, (counts) => `${whole(counts)} counts${share}`));
  put("focus", given(image?.sigma_px, (value) => `${value.toFixed(2)} px`));
  put("saturated", given(image?.saturated, (count) => `${count} of ${image.judged}`), image?.saturated);
  put("image-advice", image?.advice ?? "");
  putGauge("peak-mark", image?.peak_share ?? null);
  putGauge("focus-mark", given(image?.sigma_px, (value) => value / FOCUS_GAUGE_PX));
}
