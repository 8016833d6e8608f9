// What each route reports on known truth. It only draws: book/make_front_page.py computes the numbers in ROUTES.
(() => {
  const [truth, length, plot, reading] = ["truth", "length", "plot", "reading"].map((name) =>
    document.getElementById(`routes-${name}`),
  );
  const CLOSE = 1.5; // an estimate within this factor of the truth
  const largest = Math.max(...ROUTES.cases.flatMap((each) => [each.true, each.direct].flat()));
  const x = (correlation) => 80 + (235 * correlation) / largest;

  function bar(name, place, [low, median, high]) {
    const y = 10 + 34 * place;
    return (
      `<text class="start" x="0" y="${y + 15}">${name}</text>` +
      `<rect class="${name.toLowerCase()}" x="80" y="${y}" width="${x(median) - 79.5}" height="22"/>` +
      `<line x1="${x(low)}" x2="${x(high)}" y1="${y + 11}" y2="${y + 11}"/>` +
      `<text class="start" x="${x(high) + 5}" y="${y + 15}">${median.toFixed(4)}</text>`
    );
  }

  // What the bars show. The first cases are those with no dependence.
  function lesson(name, scale, shown) {
    if (name === "none") {
      return scale === 1
        ? "Both report a little, since no estimate can fall below zero."
        : "Direct fitting mistakes the moving PD for dependence. Renormalized fitting avoids most of that, " +
            "as the paper intends.";
    }
    if (name.includes("yearly")) {
      const direct = scale === 12 ? " Direct fitting sees it, but adds the moving PD to it." : "";
      return (
        "A factor that lasts a whole year passes for a move of the monthly path. So renormalized fitting " +
        `misses it, as this book's verdict usually does too.${direct}`
      );
    }
    if (scale === 1) return "Both routes recover a factor that is drawn each month.";
    const ratio = shown.renormalized[1] / shown.true;
    const verb = ratio > CLOSE ? "overstates" : ratio < 1 / CLOSE ? "understates" : "comes close to";
    const underNone = ROUTES.cases[length.value].renormalized[1].toFixed(4);
    return (
      `A monthly factor partly averages out in a longer block. Direct fitting adds the moving PD to what is ` +
      `left. Renormalized fitting ${verb} what is left, and would report ${underNone} with no dependence.`
    );
  }

  function draw() {
    const scale = ROUTES.scales[length.value];
    const months = `${scale} month${scale === 1 ? "" : "s"}`;
    const shown = ROUTES.cases[truth.value * ROUTES.scales.length + Number(length.value)];
    plot.innerHTML =
      bar("True", 0, Array(3).fill(shown.true)) +
      bar("Direct", 1, shown.direct) +
      bar("Renormalized", 2, shown.renormalized) +
      `<text x="200" y="122">Asset correlation within ${months}</text>`;
    for (const [slider, text] of [[truth, ROUTES.truths[truth.value]], [length, months]]) {
      slider.setAttribute("aria-valuetext", text);
      document.getElementById(`${slider.id}-value`).textContent = text;
    }
    reading.textContent =
      `The truth is ${shown.true.toFixed(4)}. Direct fitting reports ${shown.direct[1].toFixed(4)}, and ` +
      `renormalized fitting ${shown.renormalized[1].toFixed(4)}. ` +
      `${lesson(ROUTES.truths[truth.value], scale, shown)} ` +
      `Bars are medians of ${ROUTES.series} series, and lines their range.`;
  }

  for (const slider of [truth, length]) slider.addEventListener("input", draw);
  addEventListener("pageshow", draw); // after Back, the browser may have moved the sliders
  draw(); // now, since "pageshow" waits for every image
})();
