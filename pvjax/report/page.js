// Sort a table by the heading that is clicked. Empty cells go last either way.
for (const heading of document.querySelectorAll("th")) {
  heading.addEventListener("click", () => {
    const rising = heading.getAttribute("aria-sort") !== "ascending";
    for (const other of heading.parentNode.children) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", rising ? "ascending" : "descending");

    const number = (text) => parseFloat(text.replace(/^[<>] /, "").replace("any", "0").replace("inf", "Infinity")); // a range by its start
    const compare = heading.classList.contains("number")
      ? (a, b) => number(a) - number(b) || 0
      : new Intl.Collator(undefined, { numeric: true }).compare;
    const body = heading.closest("table").tBodies[0];
    const rows = [...body.rows].map((row) => [row.cells[heading.cellIndex].textContent, row]);
    rows.sort(([a], [b]) => (a === "") - (b === "") || (rising ? 1 : -1) * compare(a, b));
    body.append(...rows.map(([, row]) => row));
  });
}

// A fit's report: draw the row that is picked, and filter the rows. Text is only ever set as text.
const source = document.getElementById("curves");
if (source) explore(JSON.parse(source.textContent));

function unpack([low, high, text, unit]) {
  const bytes = atob(text);
  const place = (k) => bytes.charCodeAt(2 * k) + 256 * bytes.charCodeAt(2 * k + 1);
  const values = Array.from({ length: bytes.length / 2 }, (_, k) => low + ((high - low) * place(k)) / 65535);
  return unit ? values.map((value) => unit * Math.sinh(value)) : values;
}

// `factor` takes currents to `unit`. With `isLog`, their sizes are drawn by decades.
function draw(svg, trace, levels, factor, unit, isLog) {
  const add = (tag, attributes, text = "") => {
    const element = svg.appendChild(document.createElementNS(svg.namespaceURI, tag));
    for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
    element.textContent = text;
  };
  // A linear map from the values to the picture, with round numbers along it.
  const axis = (values, from, to, leastStep = 0) => {
    const low = Math.min(...values), span = Math.max(...values) - low || 1;
    const map = (x) => from + (to - from) * (0.04 + (0.92 * (x - low)) / span);
    const rough = span / Math.max(3, Math.abs(to - from) / 70), decade = 10 ** Math.floor(Math.log10(rough));
    const step = Math.max(leastStep, decade * [1, 2, 5, 10].find((n) => n * decade >= rough * 0.7));
    map.ticks = [];
    for (let k = Math.ceil(low / step); k * step <= low + span; k++) map.ticks.push(+(k * step).toPrecision(6));
    return map;
  };
  const panel = (values, top, bottom, label, byDecades = false) => {
    const y = axis(values, bottom, top, byDecades && Math.max(...values) - Math.min(...values) > 2 ? 1 : 0);
    for (const tick of y.ticks) {
      add("line", { x1: 80, x2: 890, y1: y(tick), y2: y(tick), class: tick || byDecades ? "grid" : "zero" });
      add("text", { x: 74, y: y(tick) + 4, "text-anchor": "end" }, byDecades ? (10 ** tick).toExponential(tick % 1 ? 1 : 0) : tick);
    }
    add("text", { transform: `translate(12 ${(top + bottom) / 2}) rotate(-90)`, "text-anchor": "middle" }, label);
    return y;
  };
  const { v, i, outV, outI, error, fit, span } = Object.fromEntries(
    Object.entries(trace).map(([name, packed]) => [name, unpack(packed)]),
  );
  const faintest = Math.min(...i.map(Math.abs).filter((size) => size > trace.i[3] / 2));
  const height = (value) => (isLog ? Math.log10(factor * Math.max(Math.abs(value), faintest)) : factor * value);
  const label = `${isLog ? "|current|" : "current"} (${unit})`, x = axis([...v, ...outV], 80, 890);
  // Points that were left out may lie far beyond the rest, and must not squash them.
  const kept = i.map(height), [low, high] = [Math.min(...kept), Math.max(...kept)];
  const near = (value) => Math.min(Math.max(height(value), low - (high - low) / 2), high + (high - low) / 2);
  const place = panel([...kept, ...outI.map(near)], 5, 250, label, isLog), y = (value) => place(near(value));
  for (const tick of x.ticks) add("text", { x: x(tick), y: 360, "text-anchor": "middle" }, tick);
  add("text", { x: 485, y: 377, "text-anchor": "middle" }, "voltage (V); dots: measured, line: fit, ×: left out");
  for (const level of levels) add("line", { x1: 80, x2: 890, y1: y(level), y2: y(level), class: "level" });
  v.forEach((_, k) => add("circle", { cx: x(v[k]), cy: y(i[k]), r: 2.6, class: "point" }));
  outV.forEach((_, k) => add("path", { d: `M${x(outV[k]) - 4} ${y(outI[k]) - 4}l8 8m0-8l-8 8`, class: "out" }));
  if (!fit) return;
  const along = (k) => span[0] + ((span[1] - span[0]) * k) / (fit.length - 1);
  add("polyline", { points: fit.map((value, k) => `${x(along(k))},${y(value)}`).join(" "), class: "fit" });
  const z = panel([0, ...error.map((value) => factor * value)], 265, 345, "fit − data");
  v.forEach((_, k) => add("circle", { cx: x(v[k]), cy: z(factor * error[k]), r: 2, class: "residual" }));
}

function explore(data) {
  const byId = (id) => document.getElementById(id);
  const rows = [...document.querySelectorAll("tr[data-k]")];
  const fact = (name, row) => data[name][0][data[name][1][row.dataset.k]];
  const codes = (row) => fact("warnings", row).split(";").filter(Boolean);
  const [nameOf, statusOf] = [0, 1].map((k) => (row) => row.cells[k].textContent);

  const pick = (row) => {
    document.querySelector("tr.picked")?.classList.remove("picked");
    row.classList.add("picked");
    byId("title").textContent = `${nameOf(row)}: ${statusOf(row)}`;
    byId("message").textContent = fact("message", row);
    const k = row.dataset.k, trace = data.traces?.[k], svg = byId("picture");
    const entry = (tag, textContent) => Object.assign(document.createElement(tag), { textContent });
    const values = [["model", fact("model", row)], ...data.values[k].split("|").map((x, n) => [data.headings[n], x])];
    byId("values").replaceChildren(...values.flatMap(([name, x]) => (x ? [entry("dt", name), entry("dd", x)] : [])));
    svg.replaceChildren();
    byId("drawing").hidden = !data.traces;
    if (trace) draw(svg, trace, data.levels[k].filter(Boolean), data.factors[k], fact("unit", row), byId("log").checked);
  };
  byId("log").addEventListener("change", () => pick(document.querySelector("tr.picked")));
  for (const row of rows) for (const event of ["click", "focus"]) row.addEventListener(event, () => pick(row));
  pick(rows.find((row) => statusOf(row) !== "invalid") ?? rows[0]);
  if (!byId("name")) return;

  for (const [id, values] of [["status", rows.map(statusOf)], ["warning", rows.flatMap(codes)]])
    for (const value of [...new Set(values)].sort()) byId(id).add(new Option(value));
  const filter = () => {
    const [name, status, warning] = ["name", "status", "warning"].map((id) => byId(id).value);
    for (const row of rows)
      row.hidden = !(
        nameOf(row).toLowerCase().includes(name.toLowerCase()) &&
        (!status || statusOf(row) === status) &&
        (!warning || codes(row).includes(warning))
      );
    const shown = rows.filter((row) => !row.hidden);
    byId("count").textContent = `${shown.length} of ${rows.length}. Click a row to see its curve.`;
    if (shown.length && document.querySelector("tr.picked").hidden) pick(shown[0]);
  };
  for (const id of ["name", "status", "warning"])
    for (const event of ["input", "change"]) byId(id).addEventListener(event, filter);
  filter();
}
