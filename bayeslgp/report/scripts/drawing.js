// The view: what is in it, and how it is drawn.

// More pins than one to so many pixels would hide the map. The lists have them all.
const PIXELS_A_PIN = 13000
const PHONE_PIXELS = 500
const view = {isFitted: false, isWaiting: false}

const centre = () => [plot.x_range, plot.y_range].map(({start, end}) => (start + end) / 2)

function look([x, y], scale) {
  state.scale = scale
  plot.x_range.setv({start: x - (scale * plot.inner_width) / 2, end: x + (scale * plot.inner_width) / 2})
  plot.y_range.setv({start: y - (scale * plot.inner_height) / 2, end: y + (scale * plot.inner_height) / 2})
}

// `aside` and `below` are pixels to keep clear, at the right and at the bottom.
function frame([left, low, right, high], least, [aside, below] = [0, 0]) {
  const needed = Math.max((right - left) / (plot.inner_width - aside), (high - low) / (plot.inner_height - below))
  const scale = Math.max((below ? 1.1 : 1.2) * needed, least)
  look([(left + right + scale * aside) / 2, (low + high - scale * below) / 2], scale)
  view.isFitted = true
  redrawSoon()
}

// Whether an element that lies over the map would hide a road, or the pin beside one.
function hidesARoad(id) {
  const [box, map] = [id, "map"].map((each) => byId(each).getBoundingClientRect())
  const x = (pixel) => plot.x_range.start + (pixel - map.left) * state.scale
  const y = (pixel) => plot.y_range.end - (pixel - map.top) * state.scale
  return within(x(box.left - PIN_PIXELS), y(box.bottom + PIN_PIXELS), x(box.right + PIN_PIXELS), y(box.top - PIN_PIXELS)).length > 0
}

// All but the outermost hundredth on each side, so that one long road does not shrink the city on a phone.
function core() {
  const sorted = (axis) => roads.vertices.filter((_, at) => at % 2 === axis).sort()
  const [xs, ys] = [sorted(0), sorted(1)]
  const cut = Math.floor(xs.length / 100)
  return [west + xs[cut], south + ys[cut], west + xs.at(-1 - cut), south + ys.at(-1 - cut)]
}

function showEverything() {
  const isOpeningOnAPhone = !view.isFitted && plot.inner_width < PHONE_PIXELS
  const whole = isOpeningOnAPhone ? core() : [west, south, west + page.size[0], south + page.size[1]]
  frame(whole, 0.5)
  drawKeys()
  if (!["legend", "scale", "zoom"].some(hidesARoad)) return
  const below = Math.max(byId("legend").offsetHeight, byId("scale").offsetHeight) + 8
  frame(whole, 0.5, [byId("zoom").offsetWidth + 8, Math.min(below, plot.inner_height / 2)])
}

function bringIntoView(chosen) {
  const {x, y} = traced(chosen)
  const [xs, ys] = [x, y].map((values) => values.filter((value) => !isNaN(value)).sort())
  // One road is shown with its surroundings.
  const margin = chosen.length === 1 ? Math.max(xs.at(-1) - xs[0], ys.at(-1) - ys[0]) / 2 : 0
  const least = Math.max(...page.size) / (page.points ? 2500 : 6000) + 1
  frame([xs[0] - margin, ys[0] - margin, xs.at(-1) + margin, ys.at(-1) + margin], least)
}

function redrawSoon(delay = 0) {
  if (view.isWaiting) return
  view.isWaiting = true
  setTimeout(() => {
    view.isWaiting = false
    if (plot.inner_width && plot.inner_height) view.isFitted ? redraw() : showEverything()
  }, delay)
}

function redraw() {
  look(centre(), (plot.x_range.end - plot.x_range.start) / plot.inner_width)
  const [[x, y], across, up] = [centre(), state.scale * plot.inner_width, state.scale * plot.inner_height]
  const visible = within(x - across, y - up, x + across, y + up)
  drawRoads(visible)
  drawSelection()
  drawPins(new Set(visible))
  nameRoads(visible)
  drawKeys()
  refreshPanel()
}

// The colours from best to worst, and each road's place among them.
function shading() {
  if (!page.views.length) return {colours: ["#9a9a9a"], shadeOf: () => 0}
  const [{palette, low, high, low_is_worse}, value] = [page.views[state.view], measures()[state.view]]
  const last = palette.length - 1
  const shade = (road) => Math.min(Math.max(Math.floor(((value(road) - low) / (high - low)) * palette.length) || 0, 0), last)
  return low_is_worse ? {colours: [...palette].reverse(), shadeOf: (road) => last - shade(road)} : {colours: palette, shadeOf: shade}
}

// Later layers lie on top, so the worst roads are never painted over.
function drawRoads(visible) {
  const {colours, shadeOf} = shading()
  const layers = colours.map(() => [])
  for (const road of visible) layers[shadeOf(road)].push(road)
  layers.forEach((layer, number) => {
    const style = {line_color: colours[number], line_width: lineWidth(), line_alpha: state.group ? 0.3 : 1}
    model(`shade ${number}`).glyph.setv(style)
    model(`shade ${number}`).data_source.data = traced(layer)
  })
  const dots = (byId("dots").checked ? visible.filter((road) => roads.sensed[road]) : []).map(middle)
  model("sensors").glyph.size = page.points ? 4.5 : lineWidth() + 1
  model("sensors").data_source.data = {x: dots.map(([x]) => x), y: dots.map(([, y]) => y)}
  const slow = state.group ? [] : markedGroups().filter(({kind}) => kind === "alert")
  model("flagged").glyph.line_width = lineWidth() + 7
  model("flagged").data_source.data = traced(slow.flatMap((group) => group.roads))
}

// The group and the chosen road are drawn again above all others, in outline. An arrow shows which way that road runs.
function drawSelection() {
  const [{colours, shadeOf}, chosen] = [shading(), state.chosen < 0 ? [] : [state.chosen]]
  const all = [...(state.group?.roads ?? []), ...chosen]
  const plain = state.group?.kind === "alert" ? "#D55E00" : "#56B4E9"
  const paths = all.map((road) => traced([road]))
  model("halo").glyph.line_width = lineWidth() + 14
  model("halo").data_source.data = traced(chosen)
  model("outline").glyph.line_width = lineWidth() + 4.5
  model("outline").data_source.data = traced(all)
  model("selected").glyph.line_width = lineWidth() + 1.5
  model("selected").data_source.data = {
    x: paths.map(({x}) => x),
    y: paths.map(({y}) => y),
    colour: all.map((road) => (page.views.length ? colours[shadeOf(road)] : plain)),
  }
  const arrow = {x: [], y: [], angle: []}
  for (const road of chosen) {
    const [east, north] = [...roads.headings.subarray(2 * road, 2 * road + 2)].map((each) => each / 100)
    if (!east && !north) continue
    arrow.x.push(middle(road)[0] + 24 * state.scale * north)
    arrow.y.push(middle(road)[1] - 24 * state.scale * east)
    arrow.angle.push(Math.atan2(north, east))
  }
  model("arrow").data_source.data = arrow
}

function drawPins(visible) {
  const most = (plot.inner_width * plot.inner_height) / PIXELS_A_PIN
  const isInGroup = (group) => !state.group || group.roads.some((road) => state.group.has.has(road))
  const inView = markedGroups().filter((group) => visible.has(group.roads[0]) && isInGroup(group))
  state.pins = placePins(inView.filter((group, place) => group.kind !== "worst" || place < most / 2).slice(0, most))
  const places = (pins) => ({x: pins.map(({x}) => x), y: pins.map(({y}) => y)})
  for (const kind of ["alert", "fault", "place", "worst"]) {
    model(kind).data_source.data = places(state.pins.filter(({group}) => group.kind === kind))
  }
  model("labels").data_source.data = {...places(state.pins), text: state.pins.map(({group}) => group.label)}
  model("stems").data_source.data = {
    x: state.pins.flatMap(({x, anchor}) => [anchor[0], x, NaN]),
    y: state.pins.flatMap(({y, anchor}) => [anchor[1], y, NaN]),
  }
}

// The names of the longest roads in view, wherever one does not cover another.
function nameRoads(visible) {
  const [[x, y], pieces] = [centre(), new Map()]
  for (const road of visible) {
    const [east, north] = middle(road)
    const inside = Math.abs(east - x) < 0.45 * state.scale * plot.inner_width && Math.abs(north - y) < 0.45 * state.scale * plot.inner_height
    if (inside && nameOf(road)) append(pieces, nameOf(road), road)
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
  const [unit, metres] = page.miles && perPixel > 1.5 ? ["mi", 1609.344] : perPixel > 9 ? ["km", 1000] : ["m", 1]
  const length = roundDown((112 * perPixel) / metres)
  byId("length").textContent = `${+length.toPrecision(2)} ${unit}`
  byId("bar").style.width = `${(length * metres) / perPixel}px`
  if (!page.views.length) return
  const {title, palette, low, high} = page.views[state.view]
  byId("measure").textContent = title
  for (const id of ["colours", "ticks"]) byId(id).replaceChildren()
  for (const shade of palette) element("span", "", byId("colours")).style.background = shade
  for (const text of [`≤ ${low}`, +((low + high) / 2).toPrecision(6), `≥ ${high}`]) element("span", text, byId("ticks"))
  byId("time").textContent = whenOf(state.step)
  byId("step").setAttribute("aria-valuetext", whenOf(state.step))
}
