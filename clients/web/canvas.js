// What the pictures share.

export const SPAN_S = 4;

/** Clears a canvas, sized for its box and the screen, and returns what is needed to draw on it in CSS pixels. */
export function begin(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  const [across, down] = [width, height].map((size) => Math.round(size * devicePixelRatio));
  if (canvas.width !== across || canvas.height !== down) Object.assign(canvas, { width: across, height: down });
  const pen = canvas.getContext("2d");
  const style = getComputedStyle(canvas);
  pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  pen.clearRect(0, 0, width, height);
  pen.font = `12px ${style.fontFamily}`;
  return { pen, width, height, colour: (name) => style.getPropertyValue(`--${name}`) };
}

/** Says what an empty picture is waiting for. */
export function drawHint({ pen, width, height, colour }, words) {
  pen.fillStyle = colour("muted");
  pen.fillText(words, (width - pen.measureText(words).width) / 2, height / 2);
}
