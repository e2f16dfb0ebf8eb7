// Draws the page's charts from the JSON in #data, which page.py makes of content.py's classes.
// Names are users' text: they reach the document by textContent, and Plotly by plotText.
"use strict";

const ARRAY_TYPES = { f4: Float32Array, i1: Int8Array, i2: Int16Array, i4: Int32Array };
const UNSOLD = -1; // As in envs/core/history.py. Lower buyers are outside bids and rivals.
const MEMBER_COLOURS = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#6f4fb0", "#8c6d31", "#999933"];
// Later lines lie on top, so they have wider gaps, through which lines that coincide still show.
const MEMBER_DASHES = ["solid", "11px,3px", "7px,3px", "5px,4px", "3px,4px", "3px,5px", "2px,4px", "2px,5px"];
const MARGIN = { l: 46, r: 12, t: 6, b: 24 };
const MOST_HOVER_LABELS = 3; // More would not fit in a chart.
const POINTS_IN_VIEW = 60; // Ratios are pooled to about this many.
const LONGEST_STRIP = 150; // Rounds. The strip follows a zoom that is no wider.
const PLAY_INTERVAL = 700; // Milliseconds.

// A packed array becomes a typed array, or with a width a function from a row's index to the row.
function unpack(key, entry) {
  if (!entry?.packed) return entry;
  const text = atob(entry.bytes);
  const bytes = new Uint8Array(text.length);
  for (let index = 0; index < text.length; index++) bytes[index] = text.charCodeAt(index);
  const array = new ARRAY_TYPES[entry.packed](bytes.buffer);
  const width = entry.width;
  return width ? (row) => Array.from(array.subarray(row * width, (row + 1) * width)) : array;
}

const byId = (id) => document.getElementById(id);
const page = JSON.parse(byId("data").textContent, unpack);
const length = page.edges.at(-1);
const styles = getComputedStyle(document.documentElement);
const colour = (name) => styles.getPropertyValue(`--${name}`).trim();
const hasFewMembers = page.members.length <= MEMBER_COLOURS.length;
const isNarrow = () => window.innerWidth <= 720;
const clamp = (number, low, high) => Math.min(Math.max(number, low), high);
const largest = (numbers) => numbers.reduce((top, number) => Math.max(top, number), -Infinity);
const plotText = (text) => text.replace(/[&<>]/g, (char) => `&#${char.charCodeAt(0)};`);
const shorten = (text, most) => ([...text].length > most ? `${[...text].slice(0, most - 1).join("")}…` : text);
const show = (number) => number.toLocaleString("en", { maximumSignificantDigits: Math.abs(number) < 1000 ? 3 : 7 });
const whole = (number) => number.toLocaleString("en");

// Round r spans r to r + 1 in `range` and in page.edges. Charts draw it, and the totals at its end, at x = r.
const state = { step: page.opening, range: [0, length], timer: null };

function element(tag, text, className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

// The index of the entry of a sorted array that is nearest to a number.
function nearest(sorted, number) {
  const after = sorted.findIndex((entry) => entry >= number);
  if (after <= 0) return after === 0 ? 0 : sorted.length - 1;
  return sorted[after] - number <= number - sorted[after - 1] ? after : after - 1;
}

function draw(id, traces, { xaxis, yaxis, ...layout }) {
  const axis = { fixedrange: true, zeroline: false, showgrid: false };
  const chart = byId(id);
  return Plotly.react(
    chart,
    traces,
    {
      width: chart.clientWidth,
      height: chart.clientHeight,
      margin: MARGIN,
      font: { family: getComputedStyle(document.body).fontFamily, size: 11, color: colour("muted") },
      showlegend: false,
      barmode: "overlay",
      dragmode: false,
      hovermode: "closest",
      hoverlabel: { namelength: -1, bgcolor: "#fff", font: { color: colour("ink") } },
      xaxis: { ...axis, ...xaxis },
      yaxis: { ...axis, showgrid: true, gridcolor: "#f0f2f5", nticks: 5, ...yaxis },
      ...layout,
    },
    { displayModeBar: false, doubleClick: false, showTips: false },
  );
}

// A × for each of these members whose budget ran low in the range. As an annotation, it is hovered
// and clicked ahead of the line that it lies on.
function crosses({ ran_out: rounds }, members, [low, high], heightOf) {
  return [...members]
    .filter((member) => rounds[member] !== null && rounds[member] + 0.5 >= low && rounds[member] + 0.5 <= high)
    .map((member) => ({
      x: rounds[member],
      y: heightOf(member),
      text: "<b>×</b>",
      showarrow: false,
      borderpad: 0,
      font: { size: 18, color: colour("ink"), shadow: "0 0 3px #fff" },
      hovertext: `${plotText(page.members[member])} ran low in ${page.unit} ${whole(rounds[member])}`,
      hoverlabel: { bgcolor: "#fff" },
    }));
}

// ---- Single rounds

// The slots that members won in a round.
function salesOf({ steps }, step) {
  const values = page.auction.values(step);
  const sales = steps.buyers(step).map((member, slot) => ({
    member,
    slot,
    value: values[member],
    price: steps.prices(step)[slot],
    markup: steps.markups(step)[slot],
    setter: steps.setters(step)[slot],
  }));
  return sales.filter((sale) => sale.member >= 0);
}

// A winner's value, split into the market's price, the part lost and the rest.
function saleBars(sales, x, width) {
  const bar = (name, base, height) => ({
    type: "bar",
    x,
    width,
    base: sales.map(base),
    y: sales.map(height),
    marker: { color: colour(name) },
    hoverinfo: "skip",
  });
  return [
    bar("market", () => 0, (sale) => sale.price - sale.markup),
    bar("lost", (sale) => sale.price - sale.markup, (sale) => sale.markup),
    bar("gain", (sale) => sale.price, (sale) => Math.max(sale.value - sale.price, 0)),
  ];
}

function topOf(steps) {
  const amounts = steps.flatMap((step) => [
    ...page.auction.values(step),
    ...page.columns.flatMap((column) => [...column.steps.bids(step), column.steps.competing(step)[0]]),
  ]);
  return Math.max(largest(amounts), page.auction.reserve) * 1.08 || 1;
}

function tellRound(column, step) {
  const { steps } = column;
  const { slots, reserve, is_first_price: isFirstPrice } = page.auction;
  const sales = salesOf(column, step);
  const bidders = steps.bids(step).filter((bid) => bid > 0).length;
  const pieces = [bidders === 1 ? "One member bids. " : `${bidders || "No"} members bid. `];
  if (steps.rotation && bidders > 1) pieces.push("With rotation, only the highest bid enters. ");
  steps.buyers(step).forEach((buyer, slot) => {
    const what = slots.length > 1 ? ` slot ${slot}` : "";
    const price = steps.prices(step)[slot];
    const sale = sales.find((candidate) => candidate.slot === slot);
    if (buyer === UNSOLD) {
      pieces.push(`Nobody wins${what}. `);
    } else if (!sale) {
      pieces.push(`An outside bid wins${what}. `);
    } else if (sale.markup > 0) {
      pieces.push(`${page.members[buyer]} wins${what} at ${show(price)}, the bid of ${page.members[sale.setter]}. `);
      const lost = `Beating the outsiders took ${show(price - sale.markup)}, so ${show(sale.markup * slots[slot])} is lost. `;
      pieces.push(element("span", lost, "loss"));
    } else {
      const cause = isFirstPrice ? "its own bid" : price === Math.fround(reserve) && reserve ? "the reserve" : "the outside bid";
      pieces.push(`${page.members[buyer]} wins${what} at ${show(price)}, ${cause}. `);
    }
  });
  return pieces;
}

function drawRound(column, index, step, top) {
  const { steps } = column;
  const values = page.auction.values(step);
  const bids = steps.bids(step);
  const heard = steps.heard?.(step);
  const sent = steps.sent?.(step);
  const sales = salesOf(column, step);
  const members = values.map((_, member) => member);
  const bidders = members.filter((member) => bids[member] > 0);
  const setters = sales.map((sale) => sale.setter);
  const winners = sales.map((sale) => sale.member);
  const room = byId(`round-${index}`).clientWidth / members.length; // Pixels for each member.
  const isNamed = room >= 45;

  const describe = (member) =>
    `${plotText(page.members[member])}<br>value ${show(values[member])}, bid ${show(bids[member])}` +
    (heard?.[member] >= 0 ? `<br>said ${heard[member]} before this round` : "") +
    (sent ? `<br>says ${sent[member]} with this bid` : "");
  const label = (member) =>
    plotText(shorten(page.members[member], Math.floor(room / 7))) + (heard?.[member] >= 0 ? `<br><b>said ${heard[member]}</b>` : "");
  const level = (y, x0, x1, line) => ({ type: "line", x0, x1, y0: y, y1: y, line: { width: 1.5, ...line } });
  const right = members.length - 0.5;
  const levels = steps.competing(step).map((bid) => ({ bid, name: "outside" }));
  if (page.auction.reserve > 0) levels.push({ bid: page.auction.reserve, name: "reserve" });
  const levelColour = (name) => colour(name === "reserve" ? "muted" : "outside");

  const levelLabels = levels
    .filter(({ bid, name }, place) => place === 0 || (name === "reserve" && Math.abs(bid - levels[0].bid) > top / 5))
    .map(({ bid, name }) => ({ x: right, y: bid, text: `${name}<br>${show(bid)}`, xanchor: "left", align: "left", showarrow: false, font: { color: levelColour(name) } }));
  // Not the markers' own text, which Plotly fails to draw after a round in which all of it was empty.
  const bidLabels = bidders
    .filter((member) => isNamed && (setters.includes(member) || winners.includes(member)))
    .map((member) => ({ x: member, y: bids[member], text: show(bids[member]), yshift: 14, showarrow: false, font: { color: colour("ink") } }));

  const traces = [
    { type: "bar", x: members, y: values, width: 0.62, marker: { color: colour("value") }, hovertext: members.map(describe), hoverinfo: "text" },
    ...saleBars(sales, sales.map((sale) => sale.member), 0.62),
    {
      mode: "markers",
      x: bidders,
      y: bidders.map((member) => bids[member]),
      cliponaxis: false,
      marker: {
        size: clamp(room / 2, 4, 11),
        color: bidders.map((member) => colour(setters.includes(member) ? "lost" : "ink")),
        line: { color: "#fff", width: isNamed ? 1.5 : 0 },
      },
      hoverinfo: "skip",
    },
  ];
  draw(`round-${index}`, traces, {
    margin: { ...MARGIN, r: 52, t: 10, b: 36 },
    hovermode: "x",
    xaxis: { range: [-0.5, right], ...(isNamed ? { tickvals: members, ticktext: members.map(label), tickangle: 0, tickfont: { size: isNarrow() ? 9 : 11 } } : { title: { text: "member", standoff: 2 } }) },
    yaxis: { range: [0, top] },
    shapes: [
      ...levels.map(({ bid, name }) => level(bid, -0.5, right, { color: levelColour(name) })),
      ...sales.filter((sale) => sale.markup > 0).map((sale) => level(sale.price, sale.member, sale.setter, { color: colour("lost"), dash: "3px,3px" })),
    ],
    annotations: [...levelLabels, ...bidLabels],
  });
}

// The first round of the strip, and the one after its last.
function stripRange(round) {
  const [low, high] = state.range;
  if (high - low <= LONGEST_STRIP && low <= round && round < high) return [Math.floor(low), Math.ceil(high)];
  const width = (isNarrow() ? 20 : 40) / (page.auction?.slots.length > 1 ? 2 : 1);
  const first = round - (round % width);
  return [first, first + width];
}

function drawStrip(column, index, steps, top) {
  const range = [page.kept[steps[0]], page.kept[steps.at(-1)] + 1];
  const numSlots = page.auction.slots.length;
  const sales = [];
  const dots = { x: [], y: [] };
  const dashes = { x: [], y: [] };
  for (const step of steps) {
    const round = page.kept[step];
    for (const sale of salesOf(column, step)) sales.push({ ...sale, x: round + (0.8 * (sale.slot + 0.5)) / numSlots - 0.4 });
    // Lower bids neither win nor set a price, and would hide the rest.
    for (const bid of column.steps.bids(step).filter((bid) => bid > 0).sort((a, b) => b - a).slice(0, column.steps.rotation ? 1 : numSlots + 1)) {
      dots.x.push(round);
      dots.y.push(bid);
    }
    for (const bid of column.steps.competing(step)) {
      dashes.x.push(round - 0.4, round + 0.4, null);
      dashes.y.push(bid, bid, null);
    }
  }
  const round = page.kept[state.step];
  const traces = [
    ...saleBars(sales, sales.map((sale) => sale.x), 0.8 / numSlots),
    { ...dashes, mode: "lines", line: { color: colour("outside"), width: 1.5 }, hoverinfo: "skip" },
    { ...dots, mode: "markers", marker: { size: 3, color: colour("ink") }, hoverinfo: "skip" },
  ];
  draw(`strip-${index}`, traces, {
    margin: { ...MARGIN, r: 52 },
    xaxis: { range: [range[0] - 0.6, range[1] - 0.4], tickformat: ",d", ...(steps.length < 8 ? { dtick: 1 } : { nticks: 6 }) },
    yaxis: { range: [0, top], nticks: 3 },
    shapes: [{ type: "rect", layer: "below", x0: round - 0.55, x1: round + 0.55, y0: 0, y1: top, fillcolor: "#fdeeb3", line: { width: 0 } }],
    annotations: [
      { xref: "paper", yref: "paper", x: 1, y: 0.5, xanchor: "left", align: "left", text: "rounds<br>nearby", showarrow: false },
      ...crosses(column, page.members.keys(), range, () => top * 0.95),
    ],
  });
}

function drawFigures(column, index) {
  const entries = column.steps.figures[state.step].map(([name, figure]) => {
    const entry = element("div", "");
    entry.append(element("dt", name), element("dd", figure));
    return entry;
  });
  byId(`figures-${index}`).replaceChildren(...entries);
}

function drawStep() {
  const { step } = state;
  const round = page.kept[step];
  const range = stripRange(round);
  const nearby = [];
  page.kept.forEach((kept, index) => kept >= range[0] && kept < range[1] && nearby.push(index));
  const top = page.auction && topOf(nearby);
  byId("number").value = round;
  byId("slider").value = step;
  page.columns.forEach((column, index) => {
    const story = page.auction ? tellRound(column, step) : [column.steps.stories[step]];
    const low = page.members.filter((_, member) => column.ran_out[member] === round);
    if (low.length) story.push(element("b", ` The budget of ${low.join(", ")} runs low.`));
    byId(`story-${index}`).replaceChildren(...story);
    if (page.auction) {
      drawRound(column, index, step, topOf([step]));
      drawStrip(column, index, nearby, top);
    } else {
      drawFigures(column, index);
    }
  });
  placeCursors();
}

// ---- The whole episode

function lineStyle(style) {
  if (style === "guide") return { line: { color: colour("ink"), width: 1, dash: "5px,4px" } };
  if (style === "outside") return { line: { color: colour("outside"), width: 1.2, dash: "2px,2px" } };
  if (style === "price") return { line: { color: colour("muted"), width: 1.8 } };
  if (style === "paid") return { line: { color: colour("lost"), width: 1.5 } };
  if (style === "market") return { line: { color: colour("muted"), width: 1.8 }, fill: "tonexty", fillcolor: "#d92b2b77" };
  if (!hasFewMembers) return { line: { color: "#0072b266", width: 1 } };
  return { line: { color: MEMBER_COLOURS[style], width: 1.6, dash: MEMBER_DASHES[style] } };
}

// The indices of the edges that span the zoom, at most about `count` of them.
function edgesInView(count) {
  const last = page.edges.length - 1;
  const low = Math.max(nearest(page.edges, state.range[0]) - 1, 0);
  const high = Math.min(nearest(page.edges, state.range[1]) + 1, last);
  const stride = Math.ceil((high - low) / count);
  const indices = [];
  for (let index = low; index < high; index += stride) indices.push(index);
  return [...indices, high];
}

function traceOf(line, fine, coarse) {
  const x = [];
  const y = [];
  const text = [];
  const add = (first, last, height) => {
    x.push((first + last) / 2);
    y.push(height);
    text.push(first === last ? `${page.unit} ${whole(first)}` : `${page.unit}s ${whole(first)} to ${whole(last)}`);
  };
  if (line.per) {
    for (let index = 1; index < coarse.length; index++) {
      const from = coarse[index - 1];
      const to = coarse[index];
      const growth = line.per[to] - line.per[from];
      if (growth > 0) add(page.edges[from], page.edges[to] - 1, (line.sums[to] - line.sums[from]) / growth);
    }
  } else {
    for (const index of fine.filter((edge) => edge > 0 && !Number.isNaN(line.sums[edge]))) {
      add(page.edges[index] - 1, page.edges[index] - 1, line.sums[index]);
    }
  }
  const mode = x.length === 1 ? "markers" : "lines";
  const style = lineStyle(line.style);
  return { x, y, text, mode, name: plotText(line.name), hoverinfo: "y+text+name", marker: { color: style.line.color }, ...style };
}

function crossesOnLines(column, lines) {
  const byMember = lines.filter((line) => Number.isInteger(line.style));
  const heightOf = (member) => byMember[member].sums[nearest(page.edges, column.ran_out[member] + 1)];
  return crosses(column, byMember.keys(), state.range, heightOf);
}

function drawTimelines() {
  const fine = edgesInView(hasFewMembers ? 400 : 100);
  const coarse = edgesInView(POINTS_IN_VIEW);
  const pooled = page.edges[coarse[1]] - page.edges[coarse[0]];
  byId("pooling").textContent = pooled > 1 ? `At this zoom, prices and shades are pooled over ${whole(pooled)} ${page.unit}s.` : "";
  page.panels.forEach((panel, row) => {
    const traces = page.columns.map((column) => column.lines[row].map((line) => traceOf(line, fine, coarse)));
    const heights = traces.flat().flatMap((trace) => trace.y);
    const isRatio = page.columns[0].lines[row].some((line) => line.per);
    const high = heights.length ? largest(heights) : 1;
    const low = isRatio || !heights.length ? 0 : -largest(heights.map((height) => -height));
    const padding = (high - low) * 0.07 || 0.05;
    page.columns.forEach((column, index) => {
      const annotations = panel.has_crosses ? crossesOnLines(column, column.lines[row]) : [];
      if (traces[index].every((trace) => trace.x.length === 0)) {
        annotations.push({ xref: "paper", yref: "paper", x: 0.5, y: 0.5, text: "No member bids.", showarrow: false });
      }
      draw(`panel-${row}-${index}`, traces[index], {
        dragmode: isNarrow() ? false : "zoom", // On a phone, a drag must scroll the page.
        hovermode: traces[index].length <= MOST_HOVER_LABELS ? "x" : "closest",
        xaxis: { range: state.range.map((edge) => edge - 0.5), fixedrange: isNarrow(), tickformat: ",~r", nticks: isNarrow() ? 4 : 7 },
        yaxis: { range: [low - padding, high + padding], tickformat: panel.is_share ? "~%" : "", hoverformat: panel.is_share ? ".1%" : ".4~r" },
        annotations,
      });
    });
  });
  placeCursors();
}

function placeCursors() {
  const [low, high] = state.range;
  const share = (page.kept[state.step] + 0.5 - low) / (high - low);
  for (const cursor of document.querySelectorAll(".cursor")) {
    cursor.hidden = share < 0 || share > 1;
    cursor.style.left = `calc(${MARGIN.l}px + (100% - ${MARGIN.l + MARGIN.r}px) * ${share})`;
  }
}

// ---- Controls

const isInView = (round) => round + 0.5 >= state.range[0] && round + 0.5 <= state.range[1];

function setRange(centre, span) {
  const width = clamp(span, Math.min(10, length), length);
  const low = clamp(centre - width / 2, 0, length - width);
  state.range = [low, low + width];
  drawTimelines();
}

function goToStep(step) {
  state.step = clamp(step, 0, page.kept.length - 1);
  const round = page.kept[state.step];
  if (!isInView(round)) setRange(round + 0.5, state.range[1] - state.range[0]);
  drawStep();
}

const goToRound = (round) => goToStep(nearest(page.kept, round));

function goToPointer(event) {
  if (event.target.closest(".annotation")) return; // A × has its own round.
  const chart = event.currentTarget;
  const { margin, width, xaxis } = chart.layout;
  const share = (event.clientX - chart.getBoundingClientRect().left - margin.l) / (width - margin.l - margin.r);
  if (share >= 0 && share <= 1) goToRound(xaxis.range[0] + share * (xaxis.range[1] - xaxis.range[0]));
}

// The view stays where it is put, even between the windows of rounds that a long episode keeps.
function zoom(centre, span) {
  setRange(centre, span);
  if (!isInView(page.kept[state.step])) state.step = nearest(page.kept, centre - 0.5);
  drawStep();
}

const zoomBy = (factor) => zoom(page.kept[state.step] + 0.5, (state.range[1] - state.range[0]) * factor);

function togglePlay() {
  const advance = () => (state.step === page.kept.length - 1 ? togglePlay() : goToStep(state.step + 1));
  clearInterval(state.timer);
  state.timer = state.timer ? null : setInterval(advance, PLAY_INTERVAL);
  byId("play").textContent = state.timer ? "Pause" : "Play";
}

function fitTables() {
  for (const box of document.querySelectorAll(".scroll")) {
    box.classList.remove("wrapped");
    box.classList.toggle("wrapped", box.scrollWidth > box.clientWidth);
  }
}

function connectControls() {
  byId("previous").onclick = () => goToStep(state.step - 1);
  byId("next").onclick = () => goToStep(state.step + 1);
  byId("play").onclick = togglePlay;
  byId("slider").oninput = (event) => goToStep(Number(event.target.value));
  byId("number").onchange = (event) => goToRound(Number(event.target.value));
  byId("zoom-in").onclick = () => zoomBy(1 / 4);
  byId("zoom-out").onclick = () => zoomBy(4);
  byId("zoom-all").onclick = () => zoom(0, length);
  document.onkeydown = (event) => {
    const move = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (move && !event.target.matches("input, .scroll")) goToStep(state.step + move);
  };

  if (page.auction) {
    const hasLoss = (step) => page.columns.some((column) => column.steps.markups(step).some((markup) => markup > 0));
    const losses = [...page.kept.keys()].filter(hasLoss);
    byId("next-loss").hidden = losses.length === 0;
    byId("next-loss").onclick = () => goToStep(losses.find((step) => step > state.step) ?? losses[0]);
  }
  for (const chart of document.querySelectorAll(".strip, .timeline .chart")) {
    let isDouble = false; // Plotly's own count misses a double click if the first is slow to draw.
    chart.onmousedown = (event) => (isDouble = event.detail > 1);
    chart.onclick = (event) => (isDouble ? zoom(0, length) : goToPointer(event));
    chart.on("plotly_clickannotation", ({ annotation }) => goToRound(annotation.x));
    chart.on("plotly_relayout", ({ "xaxis.range[0]": low, "xaxis.range[1]": high }) => {
      if (low !== undefined && high !== undefined) zoom((low + high) / 2 + 0.5, high - low);
    });
  }
  let drawnWidth = window.innerWidth; // A phone's height changes as it scrolls.
  window.onresize = () => {
    if (window.innerWidth === drawnWidth) return;
    drawnWidth = window.innerWidth;
    drawStep();
    drawTimelines();
    fitTables();
  };
}

if (hasFewMembers) {
  page.members.forEach((name, member) => {
    const swatch = element("i", "");
    swatch.style.background = MEMBER_COLOURS[member];
    const entry = element("li", name);
    entry.prepend(swatch);
    byId("members").append(entry);
  });
}
drawStep();
drawTimelines();
fitTables();
connectControls();
document.body.dataset.ready = "true";
