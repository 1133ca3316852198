// The explorer's controls, its table for one point, the deformed volume, the slice and the profiles.

const linearAxes = data.axes.slice(0, 3), longest_mm = Math.max(...linearAxes.map((axis) => axis.high - axis.low));
const QUANTITIES = ["length of the error", "error along X", "error along Y", "error along Z"];
if (covariance) QUANTITIES.push("U along X", "U along Y", "U along Z");

const pointGroup = group("Point, as the scales read it");
const point = data.axes.map((axis, index) => slider(
  pointGroup, axis.name.toLowerCase(), `${axis.name} (${axis.unit})`, axis.low, axis.high,
  index < 3 ? (axis.low + axis.high) / 2 : axis.reference));
const offsetGroup = group("Tool offset");
const offset = linearAxes.map((axis, index) => slider(
  offsetGroup, `offset-${axis.name.toLowerCase()}`, `along ${axis.name} (mm)`, -500, 500, data.offset_mm[index], 1));
const viewGroup = group("View");
const sliceAxis = choice(viewGroup, "slice-axis", "Slice across", ["X", "Y", "Z"], 2);
const slicePosition = slider(viewGroup, "slice", "Slice at (mm)", data.axes[2].low, data.axes[2].high, point[2].value);
const quantity = choice(viewGroup, "quantity", "Slice shows", QUANTITIES);
const profileAxis = choice(viewGroup, "profile-axis", "Profiles along", data.axes.map((axis) => axis.name));
const errorGroup = group("Errors, and their size at the point (µm)");
const switches = data.errors.map((error) => {
  const row = add(errorGroup, "label", { className: "switch" });
  const box = add(row, "input", { type: "checkbox", id: error.name, checked: true });
  add(row, "span", { textContent: error.label });
  return { box, size: add(row, "output") };
});

const table = add(views, "table", { id: "readout" }), refusal = add(views, "p", { id: "refusal", className: "refusal" });
const plots = add(views, "div", { className: "plots" });
const volumePlot = add(plots, "div", { id: "volume" }), slicePlot = add(plots, "div", { id: "slice-plot" });
const profilePlots = ["µm", "µrad"].map((unit, number) => {
  return { unit, plot: add(plots, "div", { id: `profiles-${number}`, className: "low" }) };
});
const origin = linearAxes.map((axis) => axis.reference).join(", ");
for (const textContent of [
  `Drag the volume to turn it, and click the slice to read a point. An error is the actual less the nominal position, ` +
  `counted from the reference position (${origin}) mm. U is the expanded uncertainty (k = 2).`, ...data.notes,
]) add(views, "p", { className: "note", textContent });

// The evaluation at any scale position, with the angles, offset and switches as they stand.
function currentModel() {
  const angles_deg = point.slice(3).map((control) => control.value), offset_mm = offset.map((control) => control.value);
  const switchedOn = switches.map(({ box }) => box.checked);
  return (point_mm) => errorAt([...point_mm, ...angles_deg], offset_mm, switchedOn);
}

function chosenPointMm() {
  return point.slice(0, 3).map((control) => control.value);
}

function showPoint() {
  const result = currentModel()(chosenPointMm()), none = [NaN, NaN, NaN];
  const error_um = result.error_um ?? none, standard_um = result.refusal ? none : uncertaintiesUm(result);
  fillTable(table, ["At the point", "along X", "along Y", "along Z", "length"], [
    ["Error (µm)", ...error_um.map((value) => shown(value)), shown(Math.hypot(...error_um))],
    ["U (µm)", ...standard_um.map((value) => shown(2 * value)), ""],
  ]);
  refusal.textContent = result.refusal ?? "";
  switches.forEach(({ size }, index) => { size.value = shown(Math.hypot(...(result.parts_um?.[index] ?? none))); });
}

// The lines of a 4 x 4 grid on the floor, the back and one side, and the other edges.
function gridLinesMm() {
  const lines = [], backEnds = [0, 1, 0];
  for (const [along, first, second] of [[0, 1, 2], [1, 2, 0], [2, 0, 1]]) {
    for (const a of linspace(0, 1, 5)) for (const b of linspace(0, 1, 5)) {
      if (a !== backEnds[first] && b !== backEnds[second] && (a % 1 || b % 1)) continue;
      lines.push(linspace(0, 1, 21).map((share) => linearAxes.map((axis, index) =>
        axis.low + (axis.high - axis.low) * { [along]: share, [first]: a, [second]: b }[index])));
    }
  }
  return lines;
}

function deformedMm(model, point_mm, magnification) {
  const { error_um, axisDirections } = model(point_mm);
  if (!error_um) return [null, null, null];
  // A rotary table turns the workpiece's frame, and the picture is in that of the scales.
  return point_mm.map((position, axis) => position + 1e-3 * magnification *
    axisDirections[axis].reduce((sum, part, along) => sum + part * error_um[along], 0));
}

function lineTrace(lines_mm, name, line) {
  const [x, y, z] = [0, 1, 2].map((axis) => lines_mm.flatMap((points) => [...points.map((one) => one[axis]), null]));
  return { type: "scatter3d", mode: "lines", x, y, z, name, line, hoverinfo: "skip" };
}

function drawVolume(model, sliceCorners_mm) {
  const nominal = gridLinesMm(), [x, y, z] = chosenPointMm().map((position) => [position]);
  const deformed = nominal.map((line) => line.map((point_mm) => deformedMm(model, point_mm, magnification.value)));
  const scene = { aspectmode: "manual", aspectratio: {}, camera: { eye: { x: 1.2, y: -2.1, z: 1.0 } } };
  linearAxes.forEach((axis) => {
    const name = axis.name.toLowerCase(), margin_mm = 0.2 * longest_mm;
    // Ticks at the ends of the travel alone: those of two axes would meet in the corners of the box.
    scene[`${name}axis`] = {
      title: { text: `${axis.name} (mm)` }, range: [axis.low - margin_mm, axis.high + margin_mm],
      tickvals: [axis.low, axis.high], tickangle: 0,
    };
    scene.aspectratio[name] = (axis.high - axis.low + 2 * margin_mm) / (1.3 * longest_mm);
  });
  Plotly.react(volumePlot, [
    lineTrace(nominal, "nominal", { color: "#bbbbbb", width: 2 }),
    lineTrace(deformed, "actual, magnified", { color: BLUE, width: 3 }),
    lineTrace([sliceCorners_mm], "slice", { color: ORANGE, width: 4 }),
    { type: "scatter3d", mode: "markers", x, y, z, name: "point", marker: { color: "black", size: 4 }, hoverinfo: "skip" },
  ], { scene, uirevision: "kept", margin: { l: 0, r: 0, t: 0, b: 0 }, legend: { orientation: "h", y: 0 } }, PLOT_SETTINGS);
}

function slicePointMm(u_mm, v_mm) {
  return [u_mm, v_mm].toSpliced(sliceAxis.selectedIndex, 0, slicePosition.value);
}

function quantityOf(result) {
  const index = quantity.selectedIndex;
  if (result.refusal) return null;
  if (index === 0) return Math.hypot(...result.error_um);
  return index <= 3 ? result.error_um[index - 1] : 2 * uncertaintiesUm(result)[index - 4];
}

// The translations and the rotations of one axis, with a line where the point is.
function drawProfiles() {
  const number = profileAxis.selectedIndex, axis = data.axes[number], x = linspace(axis.low, axis.high, 201);
  const atPoint = { type: "line", yref: "paper", x0: point[number].value, x1: point[number].value, y0: 0, y1: 1 };
  for (const { unit, plot } of profilePlots) {
    const own = [...data.errors.entries()].filter(([, error]) => error.isProfile && error.axis === number && error.unit === unit);
    Plotly.react(plot, own.map(([index, error], place) => ({
      x, y: x.map((position) => profileAt(index, position)), name: error.label, mode: "lines",
      line: { color: [BLUE, ORANGE, GREY][place], dash: ["solid", "dash", "dot"][place] },
      opacity: switches[index].box.checked ? 1 : 0.25, hovertemplate: `%{y:.2f} ${unit}<extra></extra>`,
    })), {
      xaxis: { title: { text: `${axis.name} (${axis.unit})` }, range: [axis.low, axis.high] },
      yaxis: { title: { text: unit } }, shapes: [{ ...atPoint, line: { width: 1 } }], hovermode: "x",
      legend: { x: 0, y: 1, yanchor: "bottom" }, margin: { l: 60, r: 20, t: 70, b: 45 },
    }, PLOT_SETTINGS);
  }
}

function drawPlots() {
  const model = currentModel(), [u, v] = linearAxes.toSpliced(sliceAxis.selectedIndex, 1);
  const x = linspace(u.low, u.high, 26), y = linspace(v.low, v.high, 26);
  const z = y.map((v_mm) => x.map((u_mm) => quantityOf(model(slicePointMm(u_mm, v_mm)))));
  Plotly.react(slicePlot, [{
    type: "heatmap", x, y, z, colorscale: "Cividis", zsmooth: "best", hoverongaps: false,
    colorbar: { title: { text: "µm" }, len: 0.7, thickness: 14 },
    hovertemplate: "%{x:.1f}, %{y:.1f} mm: %{z:.2f} µm<extra></extra>",
  }], {
    title: { text: `${quantity.value}, ${sliceAxis.value} = ${slicePosition.value} mm`, font: { size: 14 } },
    xaxis: { title: { text: `${u.name} (mm)` }, constrain: "domain" },
    yaxis: { title: { text: `${v.name} (mm)` }, scaleanchor: "x", constrain: "domain" },
    margin: { l: 60, r: 0, t: 60, b: 50 },
  }, PLOT_SETTINGS);
  const corners = [[u.low, v.low], [u.high, v.low], [u.high, v.high], [u.low, v.high], [u.low, v.low]];
  drawVolume(model, corners.map(([u_mm, v_mm]) => slicePointMm(u_mm, v_mm)));
  drawProfiles();
}

function fittingMagnification() {
  const model = currentModel();
  const sizes_um = gridLinesMm().flat().map((point_mm) => Math.hypot(...(model(point_mm).error_um ?? [0])));
  return Number((120 * longest_mm / Math.max(...sizes_um, 0.1)).toPrecision(1));
}

const fitting = fittingMagnification();
const magnification = slider(viewGroup, "magnification", "Magnification", 0, 3 * fitting, fitting);
sliceAxis.addEventListener("input", () => {
  const axis = linearAxes[sliceAxis.selectedIndex];
  slicePosition.setEnds(axis.low, axis.high);
  slicePosition.value = point[sliceAxis.selectedIndex].value;
});
drawPlots();
const update = follow(showPoint, drawPlots);
for (const [id, label, checked] of [["all", "All on", true], ["none", "All off", false]]) {
  button(errorGroup, id, label, () => { switches.forEach(({ box }) => { box.checked = checked; }); update(); });
}
slicePlot.on("plotly_click", ({ points: [{ x, y }] }) => {
  slicePointMm(x, y).forEach((position, axis) => { point[axis].value = Number(position.toFixed(3)); });
  update();
});
