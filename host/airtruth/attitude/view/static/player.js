// A replay's play button, scrubber and speed. The scrubber counts frames, and its ticks are times.

import { begin, box, colour, label } from "./canvas.js";
import { Latest, onClick, order } from "./orders.js";
import { element, put } from "./text.js";
import { clock, ticks } from "./time.js";

const SPEEDS = [0.1, 0.25, 0.5, 1, 2, 4, 10];
const THUMB = 16, TICK_SPACING = 80;
// A recording that starts later than this is timed by the calendar, and is labelled from its start.
const LATE_START_S = 1e5;

const scrubber = element("scrubber"), speed = element("speed"), seeks = new Latest("replay/seek");
let isPlaying = true;

onClick("play", () => order(isPlaying ? "replay/pause" : "replay/play"));
scrubber.addEventListener("input", () => seeks.send({ index: scrubber.valueAsNumber }));
speed.addEventListener("change", () => order("replay/play", { speed: Number(speed.value) }));

export function originOf(setup) {
  const start_s = setup.track?.times_s[0] ?? 0;
  return start_s > LATE_START_S || start_s < 0 ? start_s : 0;
}

export function showPlayer(replay, setup, state) {
  element("player").hidden = !replay;
  if (!replay) return;
  isPlaying = replay.is_playing;
  put("play", isPlaying ? "Pause" : "Play");
  put("kind", isPlaying || state.condition === "ended" ? "REPLAY" : "REPLAY, PAUSED");
  scrubber.max = replay.count - 1;
  if (!seeks.isFresh && !scrubber.matches(":active")) scrubber.value = replay.index;
  if (speed.dataset.shown !== String(replay.speed)) {
    const speeds = [...new Set([...SPEEDS, replay.speed])].sort((a, b) => a - b);
    speed.replaceChildren(...speeds.map((times) => new Option(`${times}×`, times)));
    speed.value = speed.dataset.shown = replay.speed;
  }
  const origin_s = originOf(setup), times_s = setup.track.times_s.map((time_s) => time_s - origin_s);
  const now = state.frames ? `${clock(state.frames.time_s - origin_s, 2)} of ` : "";
  put("position", now + clock(times_s.at(-1), 2));
  drawTrack(times_s, setup.track.failed);
}

function drawTrack(times_s, failed) {
  const [pen, width] = begin("ticks"), last = times_s.length - 1;
  const xOf = (point) => THUMB / 2 + (width - THUMB) * point / last;
  failed.forEach((has, point) => has && box(pen, xOf(point), 19, xOf(1) - xOf(0) + 0.5, 4, colour.bad));
  let free = -Infinity;
  for (const time_s of ticks(times_s[0], times_s[last], (times_s[last] - times_s[0]) * TICK_SPACING / width)) {
    const after = Math.max(times_s.findIndex((each_s) => each_s >= time_s - 1e-6), 1);
    const x = xOf(after - ((times_s[after] - time_s) / (times_s[after] - times_s[after - 1]) || 0));
    if (x < free) continue; // the recording has a gap here
    free = x + TICK_SPACING * 0.6;
    box(pen, x, 22, 1, 6, colour.dim);
    label(pen, clock(time_s), [x, 36], colour.dim, x < 24 ? "left" : x > width - 24 ? "right" : "center");
  }
}
