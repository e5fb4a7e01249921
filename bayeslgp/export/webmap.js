// The map's one callback: it redraws the roads in view, or describes the road under the pointer.
let fitted = false
let waiting = false

export default (map, cause) => {
  if (cause.event_name === "mousemove" || cause.event_name === "tap") {
    describe(map, cause.x, cause.y)
  } else if (!waiting) {
    waiting = true
    setTimeout(() => {
      waiting = false
      redraw(map)
    }, cause.event_name === "rangesupdate" ? 60 : 0)
  }
}

// Metres per pixel, after making them equal on both axes.
function squareUp({plot, bounds}) {
  const {x_range, y_range, inner_width, inner_height} = plot
  const [west, south, east, north] = fitted ? [x_range.start, y_range.start, x_range.end, y_range.end] : bounds
  const needed = Math.max((east - west) / inner_width, (north - south) / inner_height)
  const scale = fitted ? (east - west) / inner_width : Math.max(1.06 * needed, 0.5)
  x_range.setv({start: (west + east - scale * inner_width) / 2, end: (west + east + scale * inner_width) / 2})
  y_range.setv({start: (south + north - scale * inner_height) / 2, end: (south + north + scale * inner_height) / 2})
  fitted = true
  return scale
}

// Lines widen as the view closes in. Each direction lies to the right of the road's centre.
function lineWidth({roads, bounds, points}, scale) {
  const spacing = Math.sqrt(((bounds[2] - bounds[0]) * (bounds[3] - bounds[1])) / roads.data.id.length) / scale
  return points ? 9 : Math.min(4, Math.max(1, 0.2 * spacing))
}

function trace({vertices, roads}, road, offset, xs, ys) {
  const {x, y} = vertices.data
  const first = road ? roads.data.end[road - 1] : 0
  const last = roads.data.end[road] - 1
  for (let at = first; at <= last; at++) {
    let east = x[Math.min(at + 1, last)] - x[Math.max(at - 1, first)]
    let north = y[Math.min(at + 1, last)] - y[Math.max(at - 1, first)]
    const length = Math.hypot(east, north)
    east = length ? east / length : roads.data.east[road]
    north = length ? north / length : roads.data.north[road]
    xs.push(x[at] + offset * north)
    ys.push(y[at] - offset * east)
  }
  if (first === last) {
    xs.push(xs.at(-1) + offset / 50)
    ys.push(ys.at(-1))
  }
  xs.push(NaN)
  ys.push(NaN)
}

function overlaps({vertices, roads}, road, west, south, east, north) {
  const {x, y} = vertices.data
  let sides = 15
  for (let at = road ? roads.data.end[road - 1] : 0; at < roads.data.end[road] && sides; at++) {
    sides &= (x[at] < west) | ((x[at] > east) << 1) | ((y[at] < south) << 2) | ((y[at] > north) << 3)
  }
  return !sides
}

function redraw(map) {
  const {plot, roads, values, shades, step} = map
  if (!plot.inner_width || !plot.inner_height) return
  const scale = squareUp(map)
  const width = lineWidth(map, scale)
  const offset = (width / 2 + 0.3) * scale
  const {palette, low, high, title} = map.views[map.view.active]
  const {mean, lower, upper, relative} = values.data
  const value = [(at) => mean[at], (at) => upper[at] - lower[at], (at) => relative[at]][map.view.active]
  const [across, up] = [scale * plot.inner_width / 2, scale * plot.inner_height / 2]
  const box = [plot.x_range.start - across, plot.y_range.start - up, plot.x_range.end + across, plot.y_range.end + up]

  const count = roads.data.id.length
  const paths = palette.map(() => ({x: [], y: []}))
  const dots = {x: [], y: []}
  for (let road = 0; road < count; road++) {
    if (!overlaps(map, road, ...box)) continue
    const shade = Math.floor(((value(step.value * count + road) - low) / (high - low)) * palette.length)
    const path = paths[Math.min(Math.max(shade, 0), palette.length - 1)]
    trace(map, road, offset, path.x, path.y)
    if (roads.data.sensed[road] && map.marks.active.length) {
      dots.x.push(roads.data.x[road] + offset * roads.data.north[road])
      dots.y.push(roads.data.y[road] - offset * roads.data.east[road])
    }
  }
  shades.forEach((shade, number) => {
    shade.glyph.setv({line_color: palette[number], line_width: width})
    shade.data_source.data = {x: Float32Array.from(paths[number].x), y: Float32Array.from(paths[number].y)}
  })
  map.dots.glyph.size = map.points ? 4 : width + 1.5
  map.dots.data_source.data = dots
  map.mapper.setv({palette, low, high})
  map.bar.title = title
  step.title = map.labels[step.value]
  report(map)
}

let chosen = -1

function describe(map, x, y) {
  const scale = (map.plot.x_range.end - map.plot.x_range.start) / map.plot.inner_width
  const offset = (lineWidth(map, scale) / 2 + 0.3) * scale
  let nearest = 10 * scale
  const before = chosen
  for (let road = 0; road < map.roads.data.id.length; road++) {
    if (!overlaps(map, road, x - 15 * scale, y - 15 * scale, x + 15 * scale, y + 15 * scale)) continue
    const [xs, ys] = [[], []]
    trace(map, road, offset, xs, ys)
    for (let at = 0; at < xs.length - 2; at++) {
      const [east, north] = [xs[at + 1] - xs[at], ys[at + 1] - ys[at]]
      const along = Math.min(1, Math.max(0, ((x - xs[at]) * east + (y - ys[at]) * north) / (east ** 2 + north ** 2 || 1)))
      const distance = Math.hypot(xs[at] + along * east - x, ys[at] + along * north - y)
      if (distance < nearest) [nearest, chosen] = [distance, road]
    }
  }
  if (chosen !== before) report(map)
}

function report(map) {
  if (chosen < 0) return
  const {id, name, sensed} = map.roads.data
  const at = map.step.value * id.length + chosen
  const [mean, lower, upper, relative] = ["mean", "lower", "upper", "relative"].map((key) => map.values.data[key][at])
  map.readout.text =
    `${name[chosen] ? name[chosen] + ", " : ""}segment ${id[chosen]}: ${mean.toFixed(1)} ${map.unit} ` +
    `(${map.level} interval ${lower.toFixed(1)} to ${upper.toFixed(1)}), ${relative.toFixed(0)}% of usual, ` +
    (sensed[chosen] ? "sensed" : "no sensor")
  const path = {x: [], y: []}
  const scale = (map.plot.x_range.end - map.plot.x_range.start) / map.plot.inner_width
  trace(map, chosen, (lineWidth(map, scale) / 2 + 0.3) * scale, path.x, path.y)
  map.highlight.data_source.data = path
}
