// Puts each figure of plots.slider in place of its picture. The browser's own slider stands in for
// Plotly's, which neither a keyboard nor a screen reader can work.
document.querySelectorAll("script.crab-slider").forEach(async (script) => {
  const { data, layout, config } = JSON.parse(script.textContent);
  const [{ name, steps, active }] = layout.sliders;
  const picture = script.parentElement.previousElementSibling;
  const box = document.createElement("div");
  box.className = "crab-live";
  box.innerHTML = `<label><span></span> <strong></strong><input type="range" autocomplete="off">
    </label><output></output><div role="img"></div>`;
  const [title, value, input, results, plot] = box.querySelectorAll("label > *, output, div");
  title.textContent = `${name}:`;
  Object.assign(input, { max: steps.length - 1, value: active, ariaLabel: name });
  plot.ariaLabel = picture.alt;

  const panels = layout.grid.columns;
  let width;
  const draw = () => {
    // A figure in a folded solution has no width until it is opened.
    if (!box.clientWidth || box.clientWidth === width) return;
    width = box.clientWidth;
    const rows = width < 280 * panels ? panels : 1;
    return Plotly.react(plot, data, {
      ...layout,
      title: {},
      sliders: [],
      grid: { ...layout.grid, rows, columns: panels / rows, ygap: 0.24 },
      margin: { l: 60, r: 15, t: 10, b: 50 },
      width,
      height: 130 + 240 * rows,
    }, { ...config, staticPlot: matchMedia("(hover: none)").matches }); // lets a finger scroll
  };
  const describe = () => {
    const step = steps[input.value];
    value.textContent = input.ariaValueText = step.label;
    results.textContent = step.name;
    return step;
  };
  input.addEventListener("input", () => {
    const [points, , traces] = describe().args;
    Plotly.restyle(plot, points, traces);
  });

  if (!window.Plotly) return;
  describe();
  picture.before(box);
  await draw();
  new ResizeObserver(() => requestAnimationFrame(draw)).observe(box);
});
