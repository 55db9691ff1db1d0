// Filled contours of a field on a square grid, and the color bars that go with them.
"use strict";

const playgroundMaps = (() => {
  // Each scale is even in the square root, so that errors of 3 and of 100 both show.
  const root = (value) => Math.sign(value) * Math.sqrt(Math.abs(value));

  // Where a value lies on a scale, from 0 at its first tick to 1 at its last.
  function position({ ticks }, value) {
    const low = root(ticks[0]);
    return (root(value) - low) / (root(ticks.at(-1)) - low);
  }

  // Interpolate between the grid points, and give each pixel the color of its band.
  function paint(canvas, field, scale) {
    const context = canvas.getContext("2d");
    const pixels = canvas.width;
    if (!field) return context.clearRect(0, 0, pixels, pixels);

    const size = Math.sqrt(field.length);
    const heights = field.map((value) => position(scale, value) * scale.colors.length);
    const palette = new Uint32Array(Uint8Array.from(scale.colors.flat()).buffer);
    const image = context.createImageData(pixels, pixels);
    const colors = new Uint32Array(image.data.buffer);
    const mix = (a, b, share) => a + (b - a) * share;
    for (let row = 0; row < pixels; row++) {
      const y = (1 - (row + 0.5) / pixels) * (size - 1);
      for (let column = 0; column < pixels; column++) {
        const x = ((column + 0.5) / pixels) * (size - 1);
        const i = Math.floor(y) * size + Math.floor(x);
        const right = x - Math.floor(x);
        const below = mix(heights[i], heights[i + 1], right);
        const above = mix(heights[i + size], heights[i + size + 1], right);
        const band = Math.floor(mix(below, above, y - Math.floor(y)));
        colors[row * pixels + column] = palette[Math.max(0, Math.min(band, palette.length - 1))];
      }
    }
    context.putImageData(image, 0, 0);
  }

  function drawColorBar(bar, scale) {
    const width = 100 / scale.colors.length;
    const bands = scale.colors.map(
      ([red, green, blue], i) => `rgb(${red} ${green} ${blue}) ${i * width}% ${(i + 1) * width}%`,
    );
    bar.style.backgroundImage = `linear-gradient(to right, ${bands.join()})`;
    for (const tick of scale.ticks) {
      const label = bar.appendChild(document.createElement("span"));
      label.textContent = String(tick).replace("-", "−");
      label.style.setProperty("--at", `${100 * position(scale, tick)}%`);
    }
  }

  return { paint, drawColorBar };
})();
