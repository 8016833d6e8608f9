// The front page's figure. It only draws: book/make_front_page.py computes the numbers in EXPLORER.
(() => {
  const [memory, length, plot, reading] = ["memory", "length", "plot", "reading"].map((name) =>
    document.getElementById(`explorer-${name}`),
  );
  const [width, floor, margin] = [360, 150, 10];
  const months = (count) => `${count} month${count === 1 ? "" : "s"}`;

  function draw() {
    const [halfLife, scale] = [EXPLORER.halfLives[memory.value], EXPLORER.scales[length.value]];
    const shown = EXPLORER.cases[memory.value * EXPLORER.scales.length + Number(length.value)];
    const step = (width - 2 * margin) / shown.mixed.length;
    const top = 1.05 * Math.max(...shown.mixed, ...shown.independent);
    const x = (count) => margin + count * step;
    const outline = (chances) =>
      `M${margin},${floor}` + chances.map((p, count) => `V${floor * (1 - p / top)}H${x(count + 1)}`).join("") + `V${floor}`;
    const every = scale > 4 ? 20 : scale > 1 ? 10 : 5;
    const ticks = shown.mixed.map((_, count) =>
      count % every ? "" : `<text x="${x(count + 0.5)}" y="${floor + 14}">${count}</text>`,
    );
    plot.innerHTML =
      `<path class="mixed" d="${outline(shown.mixed)}"/><path class="independent" d="${outline(shown.independent)}"/>` +
      `${ticks.join("")}<text x="${width / 2}" y="${floor + 30}">` +
      `Defaults in ${months(scale)} among ${EXPLORER.obligors.toLocaleString("en")} obligors</text>`;
    for (const [slider, text] of [[memory, halfLife ? `half-life ${months(halfLife)}` : "none"], [length, months(scale)]]) {
      slider.setAttribute("aria-valuetext", text);
      document.getElementById(`${slider.id}-value`).textContent = text;
    }
    reading.textContent =
      `The count spreads ${shown.spread.toFixed(1)} times as widely as the binomial. ` +
      `That looks like an asset correlation of ${shown.correlation.toFixed(3)}.`;
  }

  for (const slider of [memory, length]) slider.addEventListener("input", draw);
  addEventListener("pageshow", draw); // after Back, the browser may have moved the sliders
  draw(); // now, since "pageshow" waits for every image
})();
