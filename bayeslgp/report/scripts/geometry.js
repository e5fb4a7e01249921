// Where roads lie, in Mercator metres from the page's corner, and which of them are under the pointer.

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

function pixelsTo(road, x, y) {
  const {x: xs, y: ys} = traced([road])
  let nearest = Infinity
  for (let at = 0; at < xs.length - 2; at++) {
    const [east, north] = [xs[at + 1] - xs[at], ys[at + 1] - ys[at]]
    const along = Math.min(1, Math.max(0, ((x - xs[at]) * east + (y - ys[at]) * north) / (east ** 2 + north ** 2 || 1)))
    nearest = Math.min(nearest, Math.hypot(xs[at] + along * east - x, ys[at] + along * north - y))
  }
  return nearest / state.scale
}

// Those within `reach` pixels. Of the lines that touch the point, the worst comes first, as it is drawn on top.
function roadsAt(x, y, reach = 12) {
  const [margin, worse] = [(reach + 6) * state.scale, badness()]
  const away = new Map(within(x - margin, y - margin, x + margin, y + margin).map((road) => [road, pixelsTo(road, x, y)]))
  const beyond = (road) => Math.round(Math.max(away.get(road) - lineWidth() / 2, 0))
  const near = [...away.keys()].filter((road) => away.get(road) < reach)
  return near.sort((a, b) => beyond(a) - beyond(b) || worse(b) - worse(a) || away.get(a) - away.get(b))
}

const PIN_PIXELS = 22
const pinAt = (x, y) => state.pins.find((pin) => Math.hypot(pin.x - x, pin.y - y) < (PIN_PIXELS / 2) * state.scale)

// A pin stands beside its road, at the first place on a spiral that no earlier pin has taken.
function placePins(groups) {
  const [pins, apart] = [[], PIN_PIXELS * state.scale]
  for (const group of groups) {
    const anchor = middle(group.roads[0])
    let x, y
    for (let turn = 0; turn < 30; turn++) {
      const [radius, angle] = [apart * Math.sqrt(0.8 + 0.45 * turn), 1 + 2.4 * turn]
      ;[x, y] = [anchor[0] + radius * Math.cos(angle), anchor[1] + radius * Math.sin(angle)]
      if (pins.every((pin) => Math.hypot(pin.x - x, pin.y - y) > apart)) break
    }
    pins.push({x, y, anchor, group})
  }
  return pins
}
