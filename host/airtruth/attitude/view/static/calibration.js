// The steps of a calibration: waving, solving, the verdict and the flash.

import { onClick, order } from "./orders.js";
import { element, put, putList, whole } from "./text.js";

const BUTTONS = {
  start: ["idle", "passed", "failed", "flashed"],
  finish: ["waving"],
  cancel: ["waving"],
  flash: ["passed"],
};
const HEADLINES = {
  solving: "Solving…",
  passed: "Calibrated, and not yet on the device",
  failed: "Calibration failed. The device is unchanged.",
  flashed: "Calibrated, and in use on the device",
};

for (const name in BUTTONS) onClick(`calibration-${name}`, () => order(`calibration/${name}`));

function advice(calibration, coverage) {
  if (!calibration) return `As a recording for calibration: ${coverage.advice}`;
  if (!calibration.is_possible) return "To calibrate here, run: airtruth view RIG --port PORT";
  if (calibration.stage === "idle") return "Start, then turn and tilt the platform every way.";
  return calibration.stage === "waving" ? coverage.advice : "";
}

export function showCalibration(calibration, coverage) {
  const stage = calibration?.stage ?? "idle", hasVerdict = stage in HEADLINES;
  element("coverage-card").dataset.stage = stage;
  put("views", `${whole(coverage.views)}${stage === "waving" ? ` of ${calibration.views[1]}` : ""} views`);
  put("coverage-advice", advice(calibration, coverage), stage === "waving");
  element("calibration-tools").hidden = !calibration?.is_possible;
  element("coverage-picture").hidden = element("coverage-advice").hidden = hasVerdict;
  element("verdict").hidden = !hasVerdict;
  if (!calibration) return;
  for (const name in BUTTONS) element(`calibration-${name}`).hidden = !BUTTONS[name].includes(stage);
  put("calibration-start", hasVerdict ? "Calibrate again" : "Start calibrating");
  element("calibration-finish").disabled = coverage.views < calibration.views[0];
  const { verdict, warnings, files } = calibration, isDoubtful = stage !== "failed" && warnings.length;
  put("verdict-headline", `${HEADLINES[stage]}${isDoubtful ? ", with warnings" : ""}`, isDoubtful);
  put("verdict-text", stage === "solving" ? "You can let go of the platform." : verdict);
  putList("verdict-warnings", warnings);
  put("verdict-files", files.length ? `Saved ${files[0]}.` : "");
  element("report").hidden = !files.some((file) => file.endsWith(".html"));
}
