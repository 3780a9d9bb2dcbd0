// Draws states that lie on a line: their values as a curve, above their actions.
// About five round numbers within an interval.
function ticks([low, high], areWhole) {
  if (high === low) return [low];
  const power = 10 ** Math.floor(Math.log10((high - low) / 5));
  const size = Math.max([1, 2, 5, 10].find((one) => (high - low) / (one * power) <= 6) * power, areWhole ? 1 : 0);
  const first = Math.ceil(low / size);
  return Array.from({ length: Math.floor(high / size) - first + 1 }, (_, i) => (first + i) * size);
}

function drawLine(svg, scene) {
  const [width, height, left] = [svg.clientWidth, svg.clientHeight, 84];
  svg.setAttribute("viewBox", `0 0 ${width} ${height}`);
  const inOrder = [...states].sort((a, b) => board.x[a] - board.x[b]);
  const strip = (width - left - 16) / states.length;
  const across = linear(range(board.x), [left + strip / 2, width - 16 - strip / 2]);
  const decides = (view, state) => view[state]?.[2].length > 0;
  const used = [...new Set(views.flatMap((view) => states.filter((x) => decides(view, x)).map((x) => view[x][0])))];
  const names = used.sort((a, b) => a - b).map((action) => actions[action]);
  const areNumbers = names.every((name) => Number.isFinite(Number(name)));
  const levelOf = (name) => (areNumbers ? Number(name) : names.indexOf(name));
  const [levels, values] = [range(names.map(levelOf)), range(allValues)];
  const valueHeight = linear(values, [0.54 * height, 14]);
  const actionHeight = linear(levels, [height - 56, 0.64 * height]);

  const gridLine = (y, text) => {
    add(svg, "path", { d: `M${left} ${y}H${width}`, stroke: "#ddd" });
    write(svg, left - 6, y, 15, text, { style: "text-anchor: end" }, 54);
  };
  for (const tick of ticks(values, false)) gridLine(valueHeight(tick), format(tick, 4));
  if (areNumbers) for (const tick of ticks(levels, true)) gridLine(actionHeight(tick), format(tick, 4));
  else for (const name of names.slice(0, 8)) gridLine(actionHeight(levelOf(name)), name);
  const xTicks = strip >= 30 ? board.x : ticks(range(board.x), board.x.every(Number.isInteger));
  for (const tick of xTicks) write(svg, across(tick), height - 32, 15, format(tick, 4));
  write(svg, (left + width) / 2, height - 11, 16, "state");
  write(svg, -0.28 * height, 11, 16, valueName, { transform: "rotate(-90)" });
  write(svg, -0.76 * height, 11, 16, "action", { transform: "rotate(-90)" });

  const curve = (view, look) => {
    const known = inOrder.filter((state) => decides(view, state) && isNumber(view[state][1]));
    const points = known.map((state) => [across(board.x[state]), valueHeight(view[state][1])]);
    add(svg, "polyline", { points: points.join(" "), fill: "none", ...look });
    return points;
  };
  for (const earlier of views.slice(0, scene.frame.view)) curve(earlier, { stroke: "#ccc" });
  const radius = Math.min(Math.max(strip / 2.5, 1.5), 5);
  for (const [cx, cy] of curve(scene.view, { stroke: PATH_COLOURS[0], "stroke-width": 3, class: "curve" })) {
    add(svg, "circle", { cx, cy, r: radius, fill: PATH_COLOURS[0] });
  }
  const column = (state) => ({ x: across(board.x[state]) - strip / 2, y: 2, width: strip, height: height - 46 });
  for (const state of inOrder) {
    const group = clickable(svg, state);
    add(group, "rect", { ...column(state), fill: "transparent" });
    if (!decides(scene.view, state)) continue;
    const place = { cx: across(board.x[state]), cy: actionHeight(levelOf(entryOf(scene.view, state).action)) };
    const switches = scene.frame.switched.includes(state);
    const look = switches ? { fill: "#fff", stroke: SWITCHED, "stroke-width": radius / 1.5 } : { fill: "#222" };
    add(group, "circle", { ...place, r: radius, ...look });
  }
  for (const [state, look, inset] of outlines(scene)) {
    if (inset === 0) add(svg, "rect", { ...column(state), ...look, "stroke-width": 1.5 });
  }
}
