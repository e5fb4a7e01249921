// One road's readings, usual speed and forecast fan, as SVG. A series is a list of [minutes from the origin, speed].
"use strict"

// Times are on the city's clock, so they are written as if in UTC, whatever the reader's own zone.
const formatTime = (origin, minutes, parts) =>
  new Date((origin + 60 * minutes) * 1000).toLocaleString("en-GB", {timeZone: "UTC", ...parts})
const CLOCK = {hour: "2-digit", minute: "2-digit"}
const DATE = {day: "numeric", month: "short"}

// The largest of 1, 2 and 5 times a power of ten that is at most `size`.
function roundDown(size) {
  const power = 10 ** Math.floor(Math.log10(size))
  return power * [5, 2, 1].find((each) => each * power <= size * 1.000001)
}

function drawChart({readings, usual, mean, lower, upper}, origin, unit, level) {
  const [width, height, left, top, bottom] = [326, 205, 30, 24, 20]
  const svg = document.createElementNS("http://www.w3.org/2000/svg", "svg")
  svg.setAttribute("viewBox", `0 0 ${width} ${height}`)
  const add = (tag, attributes, text = "") => {
    const node = svg.appendChild(document.createElementNS(svg.namespaceURI, tag))
    for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value)
    node.textContent = text
  }
  const every = [...readings, ...usual, ...upper]
  const most = (value) => every.reduce((best, point) => Math.max(best, value(point)), 0)
  const [first, last, fastest] = [-most(([minute]) => -minute), most(([minute]) => minute), most(([, speed]) => speed) || 1]
  const x = (minute) => left + ((minute - first) / (last - first || 1)) * (width - left - 16)
  const y = (speed) => height - bottom - (speed / (1.05 * fastest)) * (height - top - bottom)
  const path = (points) => points.map(([minute, speed]) => `${x(minute).toFixed(1)},${y(speed).toFixed(1)}`).join(" ")

  for (let speed = 0; speed <= 1.05 * fastest; speed += roundDown(fastest / 2.5)) {
    add("line", {x1: left, x2: width - 16, y1: y(speed), y2: y(speed), stroke: "#e8e8e8"})
    add("text", {x: left - 4, y: y(speed) + 4, "text-anchor": "end"}, +speed.toFixed(2))
  }
  const tick = [30, 60, 120, 180, 360, 720, 1440, 2880, 10080].find((each) => (last - first) / each < 6) ?? 43200
  for (let at = Math.ceil((origin / 60 + first) / tick) * tick - origin / 60; at <= last; at += tick) {
    const isMidnight = (origin / 60 + at) % 1440 === 0
    add("line", {x1: x(at), x2: x(at), y1: y(0), y2: y(0) + 4, stroke: "#555"})
    add("text", {x: x(at), y: height - 4, "text-anchor": "middle"}, formatTime(origin, at, isMidnight ? DATE : CLOCK))
  }
  add("text", {x: 0, y: 12}, unit || "speed")
  if (mean.length) {
    const fan = path([...lower, ...[...upper].reverse()])
    add("polygon", {class: "fan", points: fan, fill: "#0072B2", stroke: "#0072B2", "stroke-width": 3, opacity: 0.22})
    add("polyline", {points: path([mean[0], ...mean]), fill: "none", stroke: "#0072B2", "stroke-width": 2.5, "stroke-linecap": "round"})
    add("line", {x1: x(0), x2: x(0), y1: top, y2: y(0), stroke: "#aaa"})
  }
  add("polyline", {class: "usual", points: path(usual), fill: "none", stroke: "#555", "stroke-dasharray": "4 3"})
  for (const [minute, speed] of readings) {
    add("circle", {cx: x(minute), cy: y(speed), r: readings.length > 150 ? 1.1 : 2.2, fill: "#D55E00"})
  }
  let at = left + 14
  const keys = [[readings, "● readings", "#B34700"], [usual, "╌ usual", "#555"], [mean, `━ forecast, ${level} interval`, "#0072B2"]]
  for (const [series, text, fill] of keys.filter(([series]) => series.length)) {
    add("text", {x: at, y: 12, fill}, text)
    at += 6 * text.length + 12
  }
  return svg
}
