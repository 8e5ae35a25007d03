// Asks for one update after another, and draws the newest.

import { showCalibration } from "./calibration.js";
import { CameraView } from "./camera.js";
import { showExposure } from "./exposure.js";
import { History } from "./history.js";
import { setKey } from "./orders.js";
import { drawCoverage, drawPlatform } from "./pictures.js";
import { originOf, showPlayer } from "./player.js";
import { showSetup, showState } from "./readouts.js";
import { showRecording } from "./recording.js";

// The server answers within 0.2 s even when it has nothing new.
const OVERDUE_MS = 1200, GIVE_UP_MS = 4000, RETRY_MS = 500;
// Digits that changed with every frame could not be read.
const READOUT_MS = 125;
const DISCONNECTED = {
  condition: "disconnected",
  headline: "Disconnected",
  detail: "airtruth view has stopped or does not answer. Nothing here is live, and it may not be recording.",
};

const history = new History();
const camera = new CameraView(() => schedule());
let state = null, setup = null, coverage = null, controls = {};
let vouchedAt = performance.now(), readAt = 0;
let isScheduled = false;

// For the tests and the benchmark.
export const counts = { rows: 0, draws: 0, get pictures() { return camera.count; } };

function show(next) {
  const isNews = next.headline !== state?.headline;
  state = next;
  // At once, since a hidden tab draws nothing but still shows its title.
  if (isNews) {
    showState(state, setup);
    readAt = 0;
  }
  schedule();
}

function schedule() {
  if (!isScheduled) requestAnimationFrame(draw);
  isScheduled = true;
}

function draw(now) {
  isScheduled = false;
  if (!setup || !state) return;
  counts.draws += 1;
  camera.draw(setup, state, controls);
  drawPlatform(setup, state.fix);
  if (now - readAt < READOUT_MS) return;
  readAt = now;
  showState(state, setup);
  showExposure(controls.camera);
  showRecording(controls.recording, setup);
  showCalibration(controls.calibration, coverage);
  showPlayer(controls.replay, setup, state);
  history.draw(state.quiet_s ?? 0, originOf(setup));
  drawCoverage(coverage);
}

function checkAge() {
  if (performance.now() - vouchedAt > OVERDUE_MS && state !== DISCONNECTED) show(DISCONNECTED);
}

async function follow() {
  let token = "";
  for (;;) {
    const askedAt = performance.now();
    try {
      const response = await fetch(`update?${token}`, { signal: AbortSignal.timeout(GIVE_UP_MS) });
      const update = await response.json();
      token = update.token;
      if (update.is_first) history.rows = [];
      if (update.setup) showSetup((setup = update.setup));
      coverage = update.coverage ?? coverage;
      controls = update.controls;
      setKey(update.key);
      history.add(update.rows);
      counts.rows += update.rows.length;
      // An answer may be as old as its question, if the browser was held up meanwhile.
      vouchedAt = askedAt;
      show(performance.now() - askedAt > OVERDUE_MS ? DISCONNECTED : update.state);
    } catch {
      show(DISCONNECTED);
      await new Promise((resume) => setTimeout(resume, RETRY_MS));
    }
  }
}

setInterval(checkAge, 200);
document.addEventListener("visibilitychange", checkAge);
addEventListener("resize", () => {
  readAt = 0;
  schedule();
});
follow();
