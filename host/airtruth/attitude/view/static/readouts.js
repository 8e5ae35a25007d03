// The page's words and numbers. All are set as text, since names come from users' files.

const NONE = "–";
const FOCUS_GAUGE_PX = 3;
const element = (id) => document.getElementById(id);

function write(target, text, caution = false) {
  if (target.textContent !== text) target.textContent = text;
  target.classList.toggle("caution", caution);
}

const put = (id, text, caution) => write(element(id), text ?? NONE, Boolean(caution));
const given = (value, format) => (value === null || value === undefined ? null : format(value));
const whole = (count) => count.toLocaleString("en");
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
  const outputs = setup.outputs.join(" and ");
  put("recording", outputs ? `recording to ${outputs}` : setup.is_live ? "not recording" : "");
  for (const name of document.querySelectorAll(".reference")) write(name, setup.reference);
}

export function showCoverage(coverage) {
  put("views", `${whole(coverage.views)} views`);
  put("coverage-advice", coverage.advice);
}

export function showState(state, setup) {
  const { fix, image, frames, warnings = [] } = state;
  document.body.dataset.condition = state.condition;
  document.body.classList.toggle("stale", !frames);
  document.title = `${state.headline} · airtruth`;
  put("headline", state.headline);
  put("detail", state.detail);
  put("last-loss", state.last_loss ?? "");
  const list = element("warnings");
  while (list.children.length > warnings.length) list.lastChild.remove();
  warnings.forEach((text, i) => {
    write(list.children[i] ?? list.appendChild(document.createElement("li")), text);
  });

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

  put("frame", given(frames?.frame, (frame) => `${whole(frame)} at ${frames.time_s.toFixed(1)} s`));
  put("frame-rate", given(frames?.rate_hz, (value) => `${value.toFixed(1)} Hz`));
  put("latency", given(frames?.latency_ms, (pair) => `${pair.map((ms) => ms.toFixed(1)).join(" / ")} ms`));
  put("untracked", given(frames?.untracked, (count) => `${whole(count)} of ${whole(frames.total)}`), frames?.untracked);
  put("lost", given(frames?.lost, whole), frames?.lost);
  put("causes", frames?.causes ?? "");

  const share = given(image?.peak_share, (value) => `, ${Math.round(100 * value)} %`) ?? "";
  put("peak", given(image?.peak_counts, (counts) => `${whole(counts)} counts${share}`));
  put("focus", given(image?.sigma_px, (value) => `${value.toFixed(2)} px`));
  put("saturated", given(image?.saturated, (count) => `${count} of ${image.judged}`), image?.saturated);
  put("image-advice", image?.advice ?? "");
  putGauge("peak-mark", image?.peak_share ?? null);
  putGauge("focus-mark", given(image?.sigma_px, (value) => value / FOCUS_GAUGE_PX));
}
