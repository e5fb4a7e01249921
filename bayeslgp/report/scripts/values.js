// The page's data, what the reader has chosen, and each road's values in words. Users' text is only ever text.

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
// `group` is several roads that are singled out, `pins` are the markers as drawn, and `scale` is metres a pixel.
const state = {view: 0, step: page.first, chosen: -1, beside: [], group: null, hovered: [], pins: [], scale: 1}
let model, plot

function element(tag, text, parent) {
  const node = parent.appendChild(document.createElement(tag))
  node.textContent = text
  return node
}

const counted = (number, thing) => `${number.toLocaleString("en")} ${thing}${number === 1 ? "" : "s"}`
const append = (lists, key, item) => (lists.get(key) ?? lists.set(key, []).get(key)).push(item)
const nameOf = (road) => page.names[roads.name[road]]
const titleOf = (road) => `${nameOf(road) ? nameOf(road) + ", segment" : "Segment"} ${page.ids[road]}`
const withUnit = (text) => `${text} ${page.unit}`.trim()

const COMPASS = ["north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west"]

function headingOf(road) {
  const [east, north] = roads.headings.subarray(2 * road, 2 * road + 2)
  if (!east && !north) return "direction unknown"
  const [runs, signed] = [COMPASS[(Math.round((4 * Math.atan2(east, north)) / Math.PI) + 8) % 8], COMPASS[roads.signed[road]]]
  return page.points && signed && signed !== runs ? `signed ${signed}, heading ${runs} here` : `heading ${runs}`
}

function whenOf(step) {
  if (page.periods) return page.periods[step]
  const minutes = page.series.mean.minutes[step]
  const ahead = minutes < 120 ? counted(minutes, "minute") : counted(+(minutes / 60).toFixed(1), "hour")
  return `${formatTime(page.origin, minutes, {weekday: "short", ...CLOCK})}, ${minutes ? `${ahead} ahead` : "now"}`
}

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

// The higher, the worse a road is in the present view.
function badness() {
  if (!page.views.length) return () => 0
  const [value, sign] = [measures()[state.view], page.views[state.view].low_is_worse ? -1 : 1]
  return (road) => sign * value(road)
}

// An estimate has as many decimals as its own interval needs.
function estimateOf(road, column) {
  const names = ["mean", "lower", "upper", "direct", "readings", "doubtful"]
  const [mean, lower, upper, direct, readings, doubtful] = names.map((name) => speedOf(name, road, column))
  const text = (value) => value.toFixed(Math.min(3, Math.max(0, 1 - Math.floor(Math.log10(upper - lower || 1)))))
  const own = readings ? `its own ${readings.toLocaleString("en")} readings give ${text(direct)}` : "it has no readings"
  const caution = doubtful ? ". Its sensor may be wrong" : ""
  return {mean: text(mean), range: `${text(lower)} to ${text(upper)}`, source: own + caution}
}

function sensorOf(road) {
  const fault = page.marks.find((mark) => mark.kind === "fault" && mark.road === road)
  return fault ? fault.brief : roads.sensed[road] ? "It has a sensor." : "It has no sensor."
}

// For a line of a list.
function briefOf(road) {
  if (!page.views.length) return ""
  if (page.periods) return `${withUnit(estimateOf(road, state.step).mean)} (${page.level}: ${estimateOf(road, state.step).range})`
  const [speed, width, share] = measures().map((value) => value(road).toFixed(0))
  return `${withUnit(speed)}, ${state.view === 1 ? `interval ${withUnit(width)} wide` : `${share}% of usual`}`
}

function summaryOf(road) {
  if (!page.views.length) return sensorOf(road)
  const when = whenOf(state.step) && `${whenOf(state.step)}: `
  if (page.periods) {
    const {mean, range, source} = estimateOf(road, state.step)
    return `${when}${withUnit(mean)} (${page.level} interval ${range}); ${source}.`
  }
  const [mean, lower, upper] = ["mean", "lower", "upper"].map((name) => speedOf(name, road, state.step).toFixed(1))
  const share = measures()[2](road).toFixed(0)
  return `${when}${withUnit(mean)} (${page.level} interval ${lower} to ${upper}), ${share}% of usual. ${sensorOf(road)}`
}

// Those of the slider's step. A view that names its own list of the worst has them found here.
function currentMarks() {
  const marks = page.marks.filter(({period}) => period === null || period === state.step)
  if (!page.views[state.view]?.worst) return marks
  const scores = Float64Array.from(page.ids.keys(), badness())
  const least = scores.slice().sort().at(-Math.min(page.listed, count))
  const worst = [...scores.keys()].filter((road) => scores[road] >= least).sort((a, b) => scores[b] - scores[a])
  const marked = (road, place) => ({road, kind: "worst", heading: `${place + 1}. ${titleOf(road)}`, label: `${place + 1}`})
  return [...worst.slice(0, page.listed).map(marked), ...marks.filter(({kind}) => kind !== "worst")]
}

// The marks that share a heading, as {kind, heading, label, roads, texts}, where `texts` are by road.
function markedGroups() {
  const key = `${state.view} ${state.step}`
  if (markedGroups.key === key) return markedGroups.found
  const byHeading = new Map()
  for (const mark of currentMarks()) append(byHeading, `${mark.kind} ${mark.heading}`, mark)
  markedGroups.key = key
  markedGroups.found = [...byHeading.values()].map((marks) => {
    const texts = new Map()
    for (const {road, text} of marks) append(texts, road, text ?? "")
    return {...marks[0], roads: [...texts.keys()], texts}
  })
  return markedGroups.found
}
