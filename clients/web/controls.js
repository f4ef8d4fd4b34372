// The settings of the lossy call. One that can have no effect is disabled, and the page says why.

const $ = (id) => document.getElementById(id);
const controls = $("controls").elements;

const RESEND_WAIT_MS = 600;
const REBUILDING = ["interleaved", "predictive"];

/** Brings the controls' labels up to date, and returns their settings as /v1/simulate takes them. */
export function conditions() {
  const loss = controls.loss.valueAsNumber / 100, burst = controls.burst.valueAsNumber, transport = controls.transport.value;
  const reasons = {
    burst: loss === 0 && "With no loss, there are no bursts.",
    delay: transport === "resent" && `The delay is fixed at ${RESEND_WAIT_MS} ms, so that lost packets have time to be sent again.`,
  };
  for (const [name, reason] of Object.entries(reasons)) controls[name].disabled = Boolean(reason);
  const aboutMethod = REBUILDING.includes(transport) && "These packets rebuild short gaps themselves, so “Filled by” matters only in long bursts.";
  const words = [...Object.values(reasons), aboutMethod].filter(Boolean).join(" ");
  if ($("reasons").textContent !== words) $("reasons").textContent = words;
  // Chance alone makes runs of 1 / (1 − loss).
  const isScattered = loss === 0 || burst <= 1 / (1 - loss);
  const delayMs = reasons.delay ? RESEND_WAIT_MS : controls.delay.valueAsNumber;
  const labels = {
    loss: `${controls.loss.value} %`,
    burst: isScattered ? "scattered" : `${burst} packets`,
    delay: `${delayMs} ms`,
  };
  for (const [name, label] of Object.entries(labels)) $(`${name}-value`).value = controls[name].ariaValueText = label;
  return { loss, burst: isScattered ? null : burst, delay_ms: delayMs, transport, method: controls.method.value };
}
