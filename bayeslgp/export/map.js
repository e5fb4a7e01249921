// The map: it draws the roads in view, and describes the one that the reader chooses. Users' text is only ever text.

const byId = (id) => document.getElementById(id)
const page = JSON.parse(byId("data").textContent)
const unpack = ({kind, bytes}) => {
  const text = atob(bytes)
  const raw = new Uint8Array(text.length)
  for (let at = 0; at < text.length; at++) raw[at] = text.charCodeAt(at)
  return new {f4: Float32Array, i4: Int32Array, i1: Int8Array, u2: Uint16Array}[kind](raw.buffer)
}
const roads = Object.fromEntries(Object.entries(page.roads).map(([name, each]) => [name, unpack(each)]))
for (const each of Object.values(page.series)) {
  each.speed = unpack(each.speed)
  each.rows = each.roads && new Map(each.roads.map((road, row) => [road, row]))
}
const count = page.ids.length
const [west, south] = page.corner
const state = {view: 0, step: page.first, chosen: -1, scale: 1, fitted: false, waiting: false}
let model, plot

function element(tag, text, parent) {
  const node = parent.appendChild(document.createElement(tag))
  node.textContent = text
  return node
}

// Values

const nameOf = (road) => page.names[roads.name[road]]
const titleOf = (road) => `${nameOf(road) ? nameOf(road) + ", segment" : "Segment"} ${page.ids[road]}`

function speedOf(name, road, column) {
  const {speed, minutes, rows} = page.series[name]
  const stored = speed[(rows ? rows.get(road) : road) * minutes.length + column]
  return page.periods ? stored : stored === page.gap ? NaN : stored / 10
}

function seriesOf(name, road) {
  const points = page.series[name]?.minutes.map((minute, column) => [minute, speedOf(name, road, column)]) ?? []
  return points.filter(([, speed]) => !isNaN(speed))
}

// What each view colours by, at the slider's step.
function measures() {
  const usual = page.series.usual?.minutes.indexOf(page.series.mean.minutes[state.step])
  return [
    (road) => speedOf("mean", road, state.step),
    (road) => speedOf("upper", road, state.step) - speedOf("lower", road, state.step),
    (road) => (100 * speedOf("mean", road, state.step)) / Math.max(speedOf("usual", road, usual), 0.1),
  ]
}

// An estimate has as many decimals as its own interval needs.
function estimateOf(road, column) {
  const names = ["mean", "lower", "upper", "direct", "readings", "doubtful"]
  const [mean, lower, upper, direct, readings, doubtful] = names.map((name) => speedOf(name, road, column))
  const text = (value) => value.toFixed(Math.min(3, Math.max(0, 1 - Math.floor(Math.log10(upper - lower || 1)))))
  const own = readings ? `its own ${readings.toLocaleString("en")} readings give ${text(direct)}` : "it has no readings"
  const caution = doubtful ? ". With so little data the interval may be too narrow" : ""
  return {mean: text(mean), range: `${text(lower)} to ${text(upper)}`, source: own + caution}
}

function summaryOf(road) {
  if (page.periods) {
    const {mean, range, source} = estimateOf(road, state.step)
    return `${mean} ${page.unit} (${page.level} interval ${range}); ${source}.`
  }
  const sensing = roads.sensed[road] ? "sensed" : "no sensor"
  if (!page.views.length) return roads.sensed[road] ? "It has a sensor." : "It has no sensor."
  const [mean, lower, upper] = ["mean", "lower", "upper"].map((name) => speedOf(name, road, state.step).toFixed(1))
  return `${mean} ${page.unit} (${page.level} interval ${lower} to ${upper}), ${measures()[2](road).toFixed(0)}% of usual, ${sensing}`
}

// Geometry, in Mercator metres from the corner

// Lines widen as the view closes in. Each direction lies to the right of the road's centre.
const lineWidth = () =>
  page.points ? 9 : Math.min(5, Math.max(1, (0.2 * Math.sqrt((page.size[0] * page.size[1] + 1e6) / count)) / state.scale))
const offset = () => (lineWidth() / 2 + 0.3) * state.scale
const firstVertex = (road) => (road ? roads.ends[road - 1] : 0)

function middle(road) {
  const shift = offset() / 100
  return [
    west + roads.middles[2 * road] + shift * roads.headings[2 * road + 1],
    south + roads.middles[2 * road + 1] - shift * roads.headings[2 * road],
  ]
}

function trace(road, shift, {x, y}) {
  const [first, last, xy] = [firstVertex(road), roads.ends[road] - 1, roads.vertices]
  for (let at = first; at <= last; at++) {
    const [before, after] = [2 * Math.max(at - 1, first), 2 * Math.min(at + 1, last)]
    let [east, north] = [xy[after] - xy[before], xy[after + 1] - xy[before + 1]]
    const length = Math.hypot(east, north)
    east = length ? east / length : roads.headings[2 * road] / 100
    north = length ? north / length : roads.headings[2 * road + 1] / 100
    x.push(west + xy[2 * at] + shift * north)
    y.push(south + xy[2 * at + 1] - shift * east)
  }
  if (first === last) {
    x.push(x.at(-1) + shift / 50)
    y.push(y.at(-1))
  }
  x.push(NaN)
  y.push(NaN)
}

function traced(chosen) {
  const [path, shift] = [{x: [], y: []}, offset()]
  for (const road of chosen) trace(road, shift, path)
  return {x: Float64Array.from(path.x), y: Float64Array.from(path.y)}
}

function within(left, low, right, high) {
  const found = []
  for (let road = 0; road < count; road++) {
    let sides = 15
    for (let at = firstVertex(road); at < roads.ends[road] && sides; at++) {
      const [x, y] = [west + roads.vertices[2 * at], south + roads.vertices[2 * at + 1]]
      sides &= (x < left) | ((x > right) << 1) | ((y < low) << 2) | ((y > high) << 3)
    }
    if (!sides) found.push(road)
  }
  return found
}

function roadAt(x, y) {
  let [nearest, best] = [14 * state.scale, -1]
  for (const road of within(x - 20 * state.scale, y - 20 * state.scale, x + 20 * state.scale, y + 20 * state.scale)) {
    const {x: xs, y: ys} = traced([road])
    for (let at = 0; at < xs.length - 2; at++) {
      const [east, north] = [xs[at + 1] - xs[at], ys[at + 1] - ys[at]]
      const along = Math.min(1, Math.max(0, ((x - xs[at]) * east + (y - ys[at]) * north) / (east ** 2 + north ** 2 || 1)))
      const distance = Math.hypot(xs[at] + along * east - x, ys[at] + along * north - y)
      if (distance < nearest) [nearest, best] = [distance, road]
    }
  }
  return best
}

// The view

const centre = () => [plot.x_range, plot.y_range].map(({start, end}) => (start + end) / 2)

function look([x, y], scale) {
  state.scale = scale
  plot.x_range.setv({start: x - (scale * plot.inner_width) / 2, end: x + (scale * plot.inner_width) / 2})
  plot.y_range.setv({start: y - (scale * plot.inner_height) / 2, end: y + (scale * plot.inner_height) / 2})
}

function frame([left, low, right, high], least) {
  const needed = Math.max((right - left) / plot.inner_width, (high - low) / plot.inner_height)
  look([(left + right) / 2, (low + high) / 2], Math.max(1.12 * needed, least))
  state.fitted = true
  redrawSoon()
}

const showEverything = () => frame([west, south, west + page.size[0], south + page.size[1]], 0.5)

function show(chosen) {
  const {x, y} = traced(chosen)
  const [xs, ys] = [x, y].map((values) => values.filter((value) => !isNaN(value)).sort())
  frame([xs[0], ys[0], xs.at(-1), ys.at(-1)], Math.max(...page.size) / 4000 + 1)
  choose(chosen[0])
}

function redrawSoon(delay = 0) {
  if (state.waiting) return
  state.waiting = true
  setTimeout(() => {
    state.waiting = false
    if (plot.inner_width && plot.inner_height) state.fitted ? redraw() : showEverything()
  }, delay)
}

function redraw() {
  look(centre(), (plot.x_range.end - plot.x_range.start) / plot.inner_width)
  const [[x, y], across, up] = [centre(), state.scale * plot.inner_width, state.scale * plot.inner_height]
  const visible = within(x - across, y - up, x + across, y + up)
  const {palette, low, high} = page.views[state.view] ?? {palette: ["#9a9a9a"], low: 0, high: 1}
  const [value, groups] = [page.views.length ? measures()[state.view] : () => 0, palette.map(() => [])]
  for (const road of visible) {
    const shade = Math.floor(((value(road) - low) / (high - low)) * palette.length) || 0
    groups[Math.min(Math.max(shade, 0), palette.length - 1)].push(road)
  }
  groups.forEach((group, number) => {
    model(`shade ${number}`).glyph.setv({line_color: palette[number], line_width: lineWidth()})
    model(`shade ${number}`).data_source.data = traced(group)
  })
  const put = (name, chosen, more = {}) => {
    const places = chosen.map(middle)
    model(name).data_source.data = {x: places.map(([x]) => x), y: places.map(([, y]) => y), ...more}
  }
  model("sensors").glyph.size = page.points ? 4 : lineWidth() + 1.5
  put("sensors", byId("dots").checked ? visible.filter((road) => roads.sensed[road]) : [])
  const marked = (kind) => [...new Set(page.marks.filter((mark) => mark.kind === kind).map(({road}) => road))]
  for (const kind of ["alert", "fault", "place", "worst"]) put(kind, marked(kind))
  const labelled = page.marks.filter(({label}) => label)
  put("labels", labelled.map(({road}) => road), {text: labelled.map(({label}) => label)})
  model("flagged").data_source.data = traced(marked("alert"))
  nameRoads(visible)
  drawKeys()
  describe()
}

// The names of the longest roads in view, wherever one does not cover another.
function nameRoads(visible) {
  const [[x, y], pieces] = [centre(), new Map()]
  for (const road of visible) {
    const [east, north] = middle(road)
    const inside = Math.abs(east - x) < 0.45 * state.scale * plot.inner_width && Math.abs(north - y) < 0.45 * state.scale * plot.inner_height
    if (inside && nameOf(road)) (pieces.get(nameOf(road)) ?? pieces.set(nameOf(road), []).get(nameOf(road))).push(road)
  }
  const shown = {x: [], y: [], text: [], angle: []}
  const boxes = []
  for (const [name, own] of [...pieces].sort(([, a], [, b]) => b.length - a.length).slice(0, 60)) {
    for (const share of [0.5, 0.25, 0.75, 0.1, 0.9]) {
      const road = own[Math.floor(share * own.length)]
      const angle = Math.atan(roads.headings[2 * road + 1] / roads.headings[2 * road]) || 0
      const [[east, north], lift, text] = [middle(road), 14 * state.scale, name.slice(0, 32)]
      const [along, sin, cos] = [3.2 * text.length, Math.sin(angle), Math.cos(angle)]
      const box = [east - lift * sin, north + lift * cos, state.scale * (along * cos + 16), state.scale * (along * Math.abs(sin) + 16)]
      if (boxes.some((other) => Math.abs(other[0] - box[0]) < other[2] + box[2] && Math.abs(other[1] - box[1]) < other[3] + box[3])) continue
      boxes.push(box)
      for (const [key, value] of Object.entries({x: box[0], y: box[1], text, angle})) shown[key].push(value)
      break
    }
  }
  model("names").data_source.data = shown
}

function drawKeys() {
  const perPixel = state.scale * page.shrink
  const [unit, metres] = page.unit === "mph" && perPixel > 1.5 ? ["mi", 1609.344] : perPixel > 9 ? ["km", 1000] : ["m", 1]
  const length = roundDown((112 * perPixel) / metres)
  byId("length").textContent = `${+length.toPrecision(2)} ${unit}`
  byId("bar").style.width = `${(length * metres) / perPixel}px`
  if (!page.views.length) return
  const {title, palette, low, high} = page.views[state.view]
  byId("measure").textContent = title
  for (const id of ["colours", "ticks"]) byId(id).replaceChildren()
  for (const shade of palette) element("span", "", byId("colours")).style.background = shade
  for (const text of [`≤ ${low}`, +((low + high) / 2).toPrecision(6), `≥ ${high}`]) element("span", text, byId("ticks"))
  byId("time").textContent =
    page.periods?.[state.step] ?? formatTime(page.origin, page.series.mean.minutes[state.step], {weekday: "short", ...CLOCK})
}

// The panel

function choose(road) {
  state.chosen = road
  describe()
  if (matchMedia("(max-width: 760px)").matches) byId("road").scrollIntoView({block: "nearest", behavior: "smooth"})
}

function describe() {
  const [road, panel] = [state.chosen, byId("road")]
  if (road < 0) return
  model("chosen").data_source.data = traced([road])
  panel.replaceChildren()
  element("h2", titleOf(road), panel)
  element("p", summaryOf(road), panel)
  page.periods ? tabulate(road, panel) : chart(road, panel)
  for (const mark of page.marks.filter((each) => each.road === road)) element("small", mark.text, element("p", mark.heading, panel))
}

function chart(road, panel) {
  const series = Object.fromEntries(["readings", "usual", "mean", "lower", "upper"].map((name) => [name, seriesOf(name, road)]))
  if (Object.values(series).some(({length}) => length)) panel.append(drawChart(series, page.origin, page.unit, page.level))
}

function tabulate(road, panel) {
  if (page.periods.length < 2) return
  const table = element("table", "", panel)
  const heading = element("tr", "", table)
  for (const text of ["Period", "Estimate", `${page.level} interval`]) element("th", text, heading)
  page.periods.forEach((period, column) => {
    const [{mean, range}, row] = [estimateOf(road, column), element("tr", "", table)]
    for (const text of [period, mean, range]) element("td", text, row)
  })
}

// `entries` maps each line of a list to its roads.
function list(section, heading, entries, detail = () => "") {
  element("h2", heading, section)
  if (!entries.size) element("p", "None.", section)
  for (const [text, chosen] of entries) {
    const button = element("button", text, section)
    element("small", detail(chosen), button)
    button.onclick = () => show(chosen)
  }
}

function search() {
  const [wanted, found] = [byId("search").value.trim().toLowerCase(), new Map()]
  const add = (text, road) => (found.get(text) ?? found.set(text, []).get(text)).push(road)
  const ids = wanted ? page.ids.map((id) => id.toLowerCase()) : []
  ids.forEach((id, road) => id === wanted && add(titleOf(road), road))
  const named = page.names.map((name) => name.toLowerCase().includes(wanted))
  ids.forEach((_, road) => named[roads.name[road]] && add(nameOf(road), road))
  ids.forEach((id, road) => found.size < 8 && id !== wanted && id.includes(wanted) && add(titleOf(road), road))
  byId("matches").replaceChildren()
  byId("matches").hidden = !wanted
  list(byId("matches"), "Found", new Map([...found].slice(0, 8)))
}

// OpenStreetMap's own server requires a Referer, which a page that was opened from disk does not send.
function showBackground() {
  const [isWanted, own] = [byId("tiles").checked, byId("server").value.trim()]
  const isServed = location.protocol.startsWith("http")
  const address = !isWanted ? "" : own || (isServed ? page.openStreetMap : "")
  model("tiles").tile_source.url = address.replace(/\{[xyz]\}/g, (part) => part.toUpperCase())
  model("tiles").visible = !!address
  byId("background").hidden = !isWanted
  byId("unserved").hidden = !!address
  byId("credit").hidden = !address
  byId("credit").textContent = own ? `Background from ${own.split("/")[2]}` : "Map © OpenStreetMap contributors"
}

function listen() {
  for (const property of [plot.properties.inner_width, plot.properties.inner_height]) property.change.connect(() => redrawSoon())
  plot.on_event("rangesupdate", () => redrawSoon(60))
  plot.on_event("tap", ({x, y}) => roadAt(x, y) >= 0 && choose(roadAt(x, y)))
  plot.on_event("mousemove", ({x, y}) => {
    const road = roadAt(x, y)
    byId("readout").hidden = road < 0
    if (road >= 0) byId("readout").textContent = `${titleOf(road)}: ${summaryOf(road)}`
  })
  byId("map").onmouseleave = () => (byId("readout").hidden = true)
  const [closer, further, everything] = byId("zoom").children
  for (const [button, factor] of [[closer, 0.5], [further, 2]]) button.onclick = () => (look(centre(), factor * state.scale), redrawSoon())
  everything.onclick = showEverything
  byId("dots").onchange = () => redrawSoon()
  byId("server").value = page.tiles
  byId("tiles").onchange = byId("server").onchange = showBackground
  byId("search").oninput = search
  // A handler set as `onkeydown` would cancel every key for which it returned false.
  byId("search").addEventListener("keydown", ({key}) => {
    if (key === "Enter") byId("matches").querySelector("button")?.click()
  })
  if (!page.views.length) return
  Object.assign(byId("step"), {max: page.series.mean.minutes.length - 1, value: state.step, hidden: page.series.mean.minutes.length === 1})
  byId("step").oninput = ({target}) => ((state.step = +target.value), redrawSoon())
  const buttons = [...byId("views").children]
  buttons.forEach((button, number) => {
    button.onclick = () => {
      state.view = number
      for (const each of buttons) each.setAttribute("aria-pressed", each === button)
      redrawSoon()
    }
  })
}

for (const [kind, heading] of Object.entries(page.lists)) {
  const entries = new Map()
  for (const mark of page.marks.filter((each) => each.kind === kind)) {
    entries.set(mark.heading, [...(entries.get(mark.heading) ?? []), mark.road])
  }
  const detail = (chosen) => [...new Set(chosen.map(nameOf).filter(Boolean))].slice(0, 3).join(", ")
  list(element("section", "", byId("lists")), heading, entries, detail)
}

Bokeh.embed.embed_item(page.plot).then(() => {
  model = (name) => Bokeh.documents[0].get_model_by_name(name)
  plot = model("map")
  listen()
  redrawSoon()
})
