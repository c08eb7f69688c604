// The behaviour of a report: its map, its folds, and its tables on a narrow screen. Users' text only ever goes into
// textContent or onto the canvas. The service's page calls enliven() on a report that it shows within itself.
(() => {
"use strict";

function make(tag, properties, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

const FONT = "14px system-ui, sans-serif";
const TENTHS = [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9];
const fromTheMiddle = ([right, up]) => Math.hypot(right - 0.5, up - 0.5);
const OUTWARDS = TENTHS.flatMap((right) => TENTHS.map((up) => [right, up])).sort((one, other) => fromTheMiddle(one) - fromTheMiddle(other));
const pairs = (line) => Array.from({ length: line.length / 2 }, (_, n) => [line[2 * n], line[2 * n + 1]]);
const distinct = (values) => [...new Set(values)];
const channels = (colour) => [1, 3, 5].map((at) => parseInt(colour.slice(at, at + 2), 16));
const number = (value) => (value === null ? "no limit" : value.toLocaleString("en", { maximumSignificantDigits: 3 }));

function boundsOf(lines) {
  const box = [Infinity, Infinity, -Infinity, -Infinity];
  for (const [x, y] of lines.flatMap(pairs)) {
    box.splice(0, 4, Math.min(box[0], x), Math.min(box[1], y), Math.max(box[2], x), Math.max(box[3], y));
  }
  return box;
}

// The density of every cell of the landscape, in any group and period.
class Surface {
  constructor(data, style) {
    Object.assign(this, data, { style });
    [this.rows, this.columns] = data.shape;
    this.strata = new Int32Array(this.rows * this.columns);
    for (let run = 0, at = 0; run < data.runs.length; at += data.runs[run + 1], run += 2) {
      this.strata.fill(data.runs[run], at, at + data.runs[run + 1]);
    }
    const [west, north] = data.corner;
    this.bounds = [west, north - this.rows * data.cell[1], west + this.columns * data.cell[0], north];
    this.image = make("canvas", { width: this.columns, height: this.rows });
  }

  colourOf(stratum) {
    const density = this.shown.numbers[0][stratum];
    if (this.excluded.includes(this.habitat[stratum])) return channels(this.style.blanks.excluded[1]);
    if (density === null) return channels(this.style.blanks.unsampled[1]);
    const greens = this.style.greens.map(channels);
    const place = Math.min(density / this.most, 0.9999) * (greens.length - 1);
    const [low, high] = greens.slice(Math.floor(place));
    return low.map((one, n) => one + (high[n] - one) * (place % 1));
  }

  // All of a group's periods have one scale, which ground beyond the sampled range does not set.
  show(group, period) {
    const own = this.maps.filter((one) => one.group === group);
    this.shown = own.find((one) => one.period === period);
    if (!this.shown) return;
    this.most = own.flatMap((one) => one.numbers[0].filter((_, n) => !this.is_beyond[n])).reduce((a, b) => Math.max(a, b), 0) || 1;
    const colours = this.habitat.map((_, stratum) => this.colourOf(stratum));
    const pixels = new ImageData(this.columns, this.rows);
    this.strata.forEach((stratum, cell) => {
      if (stratum < 0) return;
      const isEdge = [cell + 1, cell + this.columns].some((next) => this.strata[next] >= 0 && this.habitat[this.strata[next]] !== this.habitat[stratum]);
      const shade = isEdge ? 0.8 : 1;
      for (let n = 0; n < 3; n++) pixels.data[4 * cell + n] = shade * colours[stratum][n];
      pixels.data[4 * cell + 3] = 255;
    });
    this.image.getContext("2d").putImageData(pixels, 0, 0);
  }

  describe(x, y, unit, interval) {
    const column = Math.floor((x - this.corner[0]) / this.cell[0]);
    const row = Math.floor((this.corner[1] - y) / this.cell[1]);
    const isInside = this.shown && column >= 0 && column < this.columns && row >= 0 && row < this.rows;
    const stratum = isInside ? this.strata[row * this.columns + column] : -1;
    if (stratum < 0) return null;
    const [density, lower, upper] = this.shown.numbers.map((own) => own[stratum]);
    const name = this.habitat[stratum] || "This ground";
    if (this.excluded.includes(this.habitat[stratum])) return `${name}: holds no animals.`;
    if (density === null) return `${name}: not sampled.`;
    const doubt = this.is_beyond[stratum] ? " It is beyond the range that was sampled." : "";
    return `${name}: ${number(density)} per ${unit} (${interval} ${number(lower)} to ${number(upper)}).${doubt}`;
  }
}

class Explorer {
  constructor(holder, data) {
    this.data = data;
    this.surface = data.landscape && new Surface(data.landscape, data.style);
    this.paths = new Map();
    this.classes = distinct(data.visits.flatMap((visit) => Object.keys(visit.habitat))).sort();
    this.canvas = make("canvas", { tabIndex: 0 });
    this.canvas.setAttribute("role", "application");
    this.canvas.setAttribute("aria-label", "The map. Arrow keys move it, plus and minus zoom it, and the ground at its middle is described below.");
    this.pen = this.canvas.getContext("2d");
    this.readout = make("p", { className: "readout" });
    this.readout.setAttribute("role", "status");
    this.legend = make("div", { className: "legend" });
    holder.append(this.controls(), this.canvas, this.readout, this.legend);
    holder.hidden = false;
    this.listen();
    this.chooseGroup();
    new ResizeObserver(() => (this.wasMoved ? this.draw() : this.fit())).observe(this.canvas);
  }

  controls() {
    const box = (name, title, changed) => make("label", {}, title, (this[name] = make("select", { name, onchange: changed })));
    const button = (text, title, onclick) => make("button", { type: "button", title, ariaLabel: title, onclick }, text);
    const bar = make("div", { className: "controls" },
      box("group", "Group", () => this.chooseGroup()),
      box("period", "Period", () => this.choosePeriod()),
      box("grid", "Go to", () => this.fit()),
      button("+", "Zoom in", () => this.zoom(1.6)),
      button("−", "Zoom out", () => this.zoom(1 / 1.6)));
    this.layers = [...(this.surface?.maps ?? []), ...this.data.visits];
    this.groups = distinct([...this.data.groups, ...this.layers.map((one) => one.group)]).filter((group) => this.layers.some((one) => one.group === group));
    this.fill(this.group, this.groups.map((one) => one ?? "All"), 0);
    return bar;
  }

  // A box keeps its choice if that is still there.
  fill(select, texts, usual) {
    const before = texts.indexOf(select.selectedOptions[0]?.textContent);
    select.replaceChildren(...texts.map((text) => make("option", {}, text)));
    select.selectedIndex = before < 0 ? usual : before;
    select.parentNode.hidden = texts.length < 2;
  }

  chooseGroup() {
    const group = this.groups[this.group.selectedIndex];
    const inOrder = distinct([...this.data.visits, ...this.layers].map((one) => one.period));
    this.periods = inOrder.filter((period) => this.layers.some((one) => one.group === group && one.period === period));
    const leading = this.periods.indexOf(new Map(this.data.leading).get(group));
    this.fill(this.period, this.periods, leading < 0 ? this.periods.length - 1 : leading);
    this.choosePeriod();
  }

  choosePeriod() {
    const [group, period] = [this.groups[this.group.selectedIndex], this.periods[this.period.selectedIndex]];
    this.ofThePeriod = this.data.visits.filter((one) => one.group === group && one.period === period);
    this.whole = this.data.one_at_a_time || (!this.surface && this.ofThePeriod.length < 2) ? [] : ["The whole map"];
    this.fill(this.grid, [...this.whole, ...this.ofThePeriod.map((one) => one.name)], 0);
    this.surface?.show(group, period);
    const isCut = this.data.is_cut || this.surface?.is_cut;
    this.readout.textContent = "Point at the map for what is there. Drag it to move, and double-click or pinch to zoom."
      + (isCut ? " Only the latest periods are on it." : "");
    if (this.wasMoved && !this.data.one_at_a_time) this.draw();
    else this.fit();
    this.fillLegend();
  }

  get chosen() { return this.ofThePeriod[this.grid.selectedIndex - this.whole.length]; }

  get visits() { return this.data.one_at_a_time ? [this.chosen].filter(Boolean) : this.ofThePeriod; }

  fit() {
    const linesOf = (visit) => [visit.traps, visit.area, visit.searched].flatMap((shape) => this.data.shapes[shape] ?? []);
    const whole = this.surface ? [this.surface.bounds] : this.visits.flatMap(linesOf);
    const [west, south, east, north] = boundsOf(this.chosen ? linesOf(this.chosen) : whole);
    const { clientWidth, clientHeight } = this.canvas;
    this.view = { x: (west + east) / 2, y: (south + north) / 2 };
    this.view.scale = 0.86 * Math.min(clientWidth / (east - west || 50), clientHeight / (north - south || 50));
    this.wasMoved = false;
    this.draw();
  }

  at(left, top) {
    const { x, y, scale } = this.view;
    return [x + (left - this.canvas.clientWidth / 2) / scale, y - (top - this.canvas.clientHeight / 2) / scale];
  }

  pan(right, down) {
    this.view.x -= right / this.view.scale;
    this.view.y += down / this.view.scale;
    this.wasMoved = true;
    this.draw();
  }

  zoom(times, left = this.canvas.clientWidth / 2, top = this.canvas.clientHeight / 2) {
    const [x, y] = this.at(left, top);
    this.view.scale = Math.min(Math.max(this.view.scale * times, 1e-4), 200);
    const [movedX, movedY] = this.at(left, top);
    this.pan((movedX - x) * this.view.scale, (y - movedY) * this.view.scale);
  }

  listen() {
    const { canvas } = this;
    const held = new Map();
    canvas.onpointerdown = (event) => {
      canvas.setPointerCapture(event.pointerId);
      held.set(event.pointerId, [event.offsetX, event.offsetY]);
      this.isKeyed = false;
      this.describe(event.offsetX, event.offsetY);
    };
    canvas.onpointerup = canvas.onpointercancel = (event) => held.delete(event.pointerId);
    canvas.onpointermove = ({ pointerId, offsetX, offsetY }) => {
      const before = held.get(pointerId);
      if (!before) return this.describe(offsetX, offsetY);
      const other = [...held].find(([id]) => id !== pointerId)?.[1];
      const apart = ([left, top]) => Math.hypot(left - other[0], top - other[1]) || 1;
      held.set(pointerId, [offsetX, offsetY]);
      if (other) this.zoom(apart([offsetX, offsetY]) / apart(before), ...other);
      else this.pan(offsetX - before[0], offsetY - before[1]);
    };
    canvas.ondblclick = (event) => this.zoom(2, event.offsetX, event.offsetY);
    canvas.addEventListener("wheel", (event) => {
      if (!event.ctrlKey && !canvas.matches(":focus")) return; // The page must still scroll past the map.
      event.preventDefault();
      this.zoom(event.deltaY < 0 ? 1.25 : 0.8, event.offsetX, event.offsetY);
    }, { passive: false });
    canvas.onkeydown = (event) => {
      const step = { ArrowLeft: [30, 0], ArrowRight: [-30, 0], ArrowUp: [0, 30], ArrowDown: [0, -30] }[event.key];
      const times = { "+": 1.6, "=": 1.6, "-": 1 / 1.6 }[event.key];
      if (!(step || times) || event.ctrlKey || event.metaKey) return;
      event.preventDefault();
      this.isKeyed = true;
      if (step) this.pan(...step);
      else this.zoom(times);
      this.describe(canvas.clientWidth / 2, canvas.clientHeight / 2);
    };
  }

  path(shape) {
    if (!this.paths.has(shape)) {
      const path = new Path2D();
      for (const line of this.data.shapes[shape] ?? []) pairs(line).forEach(([x, y], n) => (n ? path.lineTo(x, y) : path.moveTo(x, y)));
      this.paths.set(shape, path);
    }
    return this.paths.get(shape);
  }

  holds(shape, x, y) {
    this.pen.resetTransform();
    return this.pen.isPointInPath(this.path(shape), x, y, "evenodd");
  }

  describe(left, top) {
    const [x, y] = this.at(left, top);
    const { data } = this;
    const region = data.regions.find((one) => one.name && this.holds(one.shape, x, y));
    const said = [region && `In ${region.name}.`, this.surface?.describe(x, y, data.unit, data.interval)];
    for (const visit of this.visits) {
      const habitat = Object.keys(visit.habitat).find((name) => this.holds(visit.habitat[name], x, y));
      if (this.holds(visit.area, x, y)) {
        said.push(`${visit.name}: ${visit.density}.`);
        if (habitat && Object.hasOwn(visit.by_class, habitat)) said.push(`${habitat}: ${visit.by_class[habitat]}.`);
        if (visit.border_m > 0 && "perimeter" in visit) said.push(`Its border zone is ${visit.border_m} m wide.`);
      } else {
        const [west, south, east, north] = this.boundsOfTraps(visit);
        const captures = visit.catch.reduce((sum, one) => sum + one, 0);
        if (!visit.density && x >= west && x <= east && y >= south && y <= north) said.push(`${visit.name} had ${captures} captures.`);
        if (habitat) said.push(`${habitat}.`);
      }
      const apart = pairs(data.shapes[visit.traps][0]).map(([east, north]) => Math.hypot(east - x, north - y) * this.view.scale);
      const nearest = apart.reduce((best, one, n) => (one < apart[best] ? n : best), 0);
      if (apart[nearest] < 8 && this.isClose(visit)) said.push(`Trap ${data.trap_names[visit.trap_names][nearest]} had ${visit.catch[nearest]} captures.`);
    }
    this.readout.textContent = distinct(said.filter(Boolean)).join(" ") || "Nothing is known of this ground.";
  }

  boundsOfTraps(visit) {
    return (visit.bounds ??= boundsOf([visit.traps, visit.searched].flatMap((shape) => this.data.shapes[shape] ?? [])));
  }

  // Whether a grid is large enough on the screen for its traps to be told apart.
  isClose(visit) {
    const [west, south, east, north] = this.boundsOfTraps(visit);
    return Math.max(east - west, north - south) * this.view.scale > Math.min(7 * Math.sqrt(visit.catch.length), 200);
  }

  stroke(shape, layer, dash = []) {
    const { pen, view } = this;
    const [colour, , mm] = this.data.style.lines[layer];
    Object.assign(pen, { strokeStyle: colour, lineWidth: Math.max(3 * mm, 1) / view.scale, lineJoin: "round" });
    pen.setLineDash(dash.map((length) => length / view.scale));
    pen.stroke(this.path(shape));
    pen.setLineDash([]);
  }

  shade(shape, colour) {
    this.pen.fillStyle = colour;
    this.pen.fill(this.path(shape), "evenodd");
  }

  colourOfClass(name) { return this.data.style.classes[this.classes.indexOf(name) % this.data.style.classes.length]; }

  drawTraps(visit) {
    const { pen, view, data } = this;
    const [most, isClose] = [visit.catch.reduce((a, b) => Math.max(a, b), 1), this.isClose(visit)];
    pen.lineWidth = 1 / view.scale;
    pairs(data.shapes[visit.traps][0]).forEach(([x, y], n) => {
      const isEmpty = isClose && !visit.catch[n];
      Object.assign(pen, { fillStyle: isEmpty ? "white" : data.style.ink, strokeStyle: isEmpty ? data.style.ink : "white" });
      pen.beginPath();
      pen.arc(x, y, (isClose ? 2.2 + 3 * Math.sqrt(visit.catch[n] / most) : 1.2) / view.scale, 0, 2 * Math.PI);
      pen.fill();
      if (isClose) pen.stroke();
    });
  }

  write(text, left, top, align) {
    const { pen } = this;
    Object.assign(pen, { font: FONT, textAlign: align, lineWidth: 5, lineJoin: "round", strokeStyle: "white", fillStyle: this.data.style.ink });
    pen.strokeText(text, left, top);
    pen.fillText(text, left, top);
  }

  // Places for a region's name, in the part of it that is in view, from the middle outwards.
  placesIn(shape) {
    const [[viewWest, viewNorth], [viewEast, viewSouth]] = [this.at(0, 0), this.at(this.canvas.clientWidth, this.canvas.clientHeight)];
    const bounds = boundsOf(this.data.shapes[shape] ?? []);
    const [west, south] = [Math.max(bounds[0], viewWest), Math.max(bounds[1], viewSouth)];
    const [east, north] = [Math.min(bounds[2], viewEast), Math.min(bounds[3], viewNorth)];
    return west < east && south < north ? OUTWARDS.map(([right, up]) => [west + right * (east - west), south + up * (north - south)]) : [];
  }

  // The names of several grids, above each, and of the regions, within each. Every one has its box on the screen.
  // A name that would cover an earlier one, or a region's that would cover a grid, waits for a closer view.
  placeNames(left, top) {
    const { data, view, visits, pen } = this;
    const onScreen = (x, y) => [left + view.scale * x, top - view.scale * y];
    const overlap = (one, other) => one[0] < other[2] && other[0] < one[2] && one[1] < other[3] && other[1] < one[3];
    const boxAt = (name, [across, down]) => {
      const half = pen.measureText(name).width / 2;
      return [across - half, down - 12, across + half, down + 3];
    };
    const names = [];
    const isClear = (box) => !names.some((one) => overlap(one.box, box));
    pen.font = FONT;
    const grids = visits.map((visit) => {
      const [west, south, east, north] = this.boundsOfTraps(visit);
      const border = Math.max(visit.border_m ?? 0, 0);
      return [...onScreen(west - border, north + border), ...onScreen(east + border, south - border)];
    });
    for (const [n, visit] of visits.length > 1 && visits.length <= 60 ? visits.entries() : []) {
      const box = boxAt(visit.grid, [(grids[n][0] + grids[n][2]) / 2, grids[n][1] - 5]);
      if (isClear(box)) names.push({ name: visit.grid, box });
    }
    for (const { name, shape } of data.regions.length <= 20 ? data.regions.filter((one) => one.name) : []) {
      const boxFor = ([x, y]) => boxAt(name, onScreen(x, y));
      const isFree = (box) => isClear(box) && !grids.some((grid) => overlap(grid, box));
      const place = this.placesIn(shape).find((one) => isFree(boxFor(one)) && this.holds(shape, ...one));
      if (place) names.push({ name, box: boxFor(place) });
    }
    return names;
  }

  draw() {
    const { canvas, pen, view, surface, data } = this;
    const [width, height, sharp] = [canvas.clientWidth, canvas.clientHeight, devicePixelRatio];
    if (!width || !(view.scale > 0)) return;
    Object.assign(canvas, { width: width * sharp, height: height * sharp });
    const [left, top] = [width / 2 - view.x * view.scale, height / 2 + view.y * view.scale];
    const onScreen = () => pen.setTransform(sharp, 0, 0, sharp, 0, 0);
    if (surface?.shown) {
      const [west, south, east, north] = surface.bounds.map((one) => one * view.scale);
      onScreen();
      pen.imageSmoothingEnabled = east - west < surface.columns;
      pen.drawImage(surface.image, left + west, top - north, east - west, north - south);
    }
    pen.setTransform(sharp * view.scale, 0, 0, -sharp * view.scale, sharp * left, sharp * top);
    for (const visit of this.visits) for (const [name, shape] of Object.entries(visit.habitat)) this.shade(shape, this.colourOfClass(name));
    for (const region of data.regions) this.stroke(region.shape, "regions");
    for (const visit of this.visits) {
      this.shade(visit.area, surface || this.classes.length ? "#ffffff66" : "#cfe5d4");
      this.stroke(visit.area, "effective_area");
      this.stroke(visit.barrier, "barrier");
      this.stroke(visit.searched, "searched");
      if (this.isClose(visit)) {
        this.stroke(visit.perimeter, "perimeter", [5, 4]);
        this.stroke(visit.movements, "movements");
      }
      if (!("searched" in visit)) this.drawTraps(visit);
    }
    this.names = this.placeNames(left, top);
    onScreen();
    for (const { name, box } of this.names) this.write(name, box[0], box[3] - 3, "left");
    const power = 10 ** Math.floor(Math.log10(width / 4 / view.scale));
    const metres = [5, 2, 1].map((step) => step * power).find((length) => length * view.scale <= width / 4);
    this.write(metres < 1000 ? `${number(metres)} m` : `${number(metres / 1000)} km`, 12, height - 20, "left");
    pen.fillRect(12, height - 15, metres * view.scale, 3);
    if (this.isKeyed) this.write("+", width / 2, height / 2 + 5, "center");
  }

  fillLegend() {
    const { data, surface } = this;
    const entry = (kind, background, ...texts) => {
      const mark = make("i", { className: kind });
      mark.style.background = background;
      return make("span", {}, ...texts.slice(0, -1), mark, texts.at(-1));
    };
    const has = (key) => this.ofThePeriod.some((visit) => visit[key] !== undefined && visit[key] !== null);
    const lines = { area: ["effective_area", "Effective area"], perimeter: ["perimeter", "Grid perimeter"], movements: ["movements", "Movements"], barrier: ["barrier", "Barrier"], searched: ["searched", "Searched"] };
    const blanks = surface?.shown ? { unsampled: surface.shown.numbers[0].includes(null), excluded: surface.excluded.length } : {};
    this.legend.replaceChildren(
      ...(surface?.shown ? [entry("ramp", `linear-gradient(to right, ${data.style.greens})`, "0", `${number(surface.most)} per ${data.unit}`)] : []),
      ...Object.keys(blanks).filter((kind) => blanks[kind]).map((kind) => entry("", data.style.blanks[kind][1], data.style.blanks[kind][0])),
      ...this.classes.map((name) => entry("", this.colourOfClass(name), name)),
      ...Object.keys(lines).filter(has).map((key) => entry("line", data.style.lines[lines[key][0]][0], lines[key][1])),
      ...(has("traps") && !has("searched") ? [entry("dot", data.style.ink, "Trap, sized by catch")] : []));
  }
}

// A table that is wider than a phone becomes a list of its rows, so that no number is cut.
function fitTables(root) {
  for (const table of root.querySelectorAll(".scroll table")) {
    if (!table.checkVisibility?.() || table.rows.length < 2) continue;
    table.classList.remove("stacked");
    const isWide = table.offsetWidth > table.parentNode.clientWidth + 1;
    if (isWide && innerWidth < 700) {
      const headers = [...table.rows[0].cells].map((cell) => cell.textContent);
      for (const cell of table.querySelectorAll("td:not([data-label])")) cell.dataset.label = headers[cell.cellIndex];
      table.classList.add("stacked");
    } else if (isWide) table.parentNode.tabIndex = 0;
  }
}

// Printing opens every fold, unless the reader wants only what is open. Warnings that the lead points to are always printed.
function offerPrinting(root, signal) {
  const report = root.querySelector(".report");
  const brief = make("input", { type: "checkbox", onchange: () => report.classList.toggle("brief", brief.checked) });
  (report.querySelector(".explorer ~ .fold") ?? report.querySelector(".fold"))?.before(make("label", { className: "printing quiet" }, brief, "Print only the parts that are open"));
  const pointsToWarnings = Boolean(report.querySelector(":scope > p > [href='#warnings'], :scope > .headline [href='#warnings']"));
  const isWanted = (fold) => !brief.checked || (pointsToWarnings && fold.id === "warnings");
  let opened = [];
  addEventListener("beforeprint", () => {
    opened = [...root.querySelectorAll("details:not([open], .repeated)")].filter(isWanted);
    opened.forEach((one) => (one.open = true));
  }, { signal });
  addEventListener("afterprint", () => opened.forEach((one) => (one.open = false)), { signal });
}

// Returns a function that ends what it listens to.
function enliven(root) {
  const listening = new AbortController();
  const { signal } = listening;
  for (const holder of root.querySelectorAll(".explorer")) holder.map = new Explorer(holder, JSON.parse(holder.firstElementChild.textContent));
  root.addEventListener("click", (event) => {
    const address = event.target.closest("a")?.getAttribute("href");
    const target = address?.startsWith("#") && root.getElementById(address.slice(1));
    if (!target) return;
    event.preventDefault();
    for (let fold = target.closest("details"); fold; fold = fold.parentElement?.closest("details")) fold.open = true;
    target.scrollIntoView();
    target.querySelector("summary")?.focus();
  }, { signal });
  offerPrinting(root, signal);
  root.addEventListener("toggle", (event) => event.target.open && fitTables(event.target), { capture: true, signal });
  addEventListener("resize", () => fitTables(root), { signal });
  fitTables(root);
  return () => listening.abort();
}

globalThis.spatialcrReport = { enliven };
if (document.querySelector("main.report")) enliven(document);
})();
