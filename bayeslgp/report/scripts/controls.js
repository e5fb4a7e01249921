// What the pointer, the keys and the controls do.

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

function zoom(factor) {
  look(centre(), factor * state.scale)
  redrawSoon()
}

function pick(x, y, reach) {
  const [pin, near] = [pinAt(x, y), roadsAt(x, y, reach)]
  if (pin) openGroup(pin.group)
  else if (near.length) choose(near[0], {beside: near})
}

function listenToTheMap() {
  for (const property of [plot.properties.inner_width, plot.properties.inner_height]) property.change.connect(() => redrawSoon())
  plot.on_event("rangesupdate", () => redrawSoon(60))
  plot.on_event("tap", ({x, y}) => pick(x, y))
  const hover = (near) => ((state.hovered = near), readOut())
  // A finger has no place between taps.
  if (matchMedia("(hover: hover)").matches) {
    plot.on_event("mousemove", ({x, y}) => hover(pinAt(x, y)?.group.roads.slice(0, 1) ?? roadsAt(x, y)))
  }
  byId("map").onmouseleave = () => hover([])
  const [closer, further, everything] = byId("zoom").children
  closer.onclick = () => zoom(0.5)
  further.onclick = () => zoom(2)
  everything.onclick = showEverything
}

// A handler set as `onkeydown` would cancel every key for which it returned false.
function onKeys(node, actions) {
  node.addEventListener("keydown", (event) => {
    if (!actions[event.key] || event.altKey || event.ctrlKey || event.metaKey) return
    event.preventDefault()
    actions[event.key]()
  })
}

function listenToKeys() {
  const pan = (east, north) => () => {
    look([centre()[0] + 40 * east * state.scale, centre()[1] + 40 * north * state.scale], state.scale)
    redrawSoon()
  }
  const arrows = {ArrowLeft: pan(-1, 0), ArrowRight: pan(1, 0), ArrowUp: pan(0, 1), ArrowDown: pan(0, -1)}
  onKeys(byId("map"), {...arrows, "+": () => zoom(0.5), "-": () => zoom(2), Enter: () => pick(...centre(), 30)})

  const first = () => byId("matches").querySelector("button")
  onKeys(byId("search"), {Enter: () => first()?.click(), ArrowDown: () => first()?.focus()})

  const side = document.querySelector("aside")
  const move = (by) => () => {
    const stops = [...side.querySelectorAll("button:not(.close), h2:focus")]
    ;(stops[stops.indexOf(document.activeElement) + by] ?? (by < 0 ? byId("search") : null))?.focus()
  }
  const slide = (by) => () => {
    if (!page.views.length) return
    byId("step").stepUp(by)
    byId("step").dispatchEvent(new Event("input"))
  }
  onKeys(side, {ArrowDown: move(1), ArrowUp: move(-1), ArrowLeft: slide(-1), ArrowRight: slide(1), Escape: clearChoice})
}

function listenToControls() {
  byId("dots").onchange = () => redrawSoon()
  byId("server").value = page.tiles
  byId("tiles").onchange = byId("server").onchange = showBackground
  byId("search").oninput = search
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

Bokeh.embed.embed_item(page.plot).then(() => {
  model = (name) => Bokeh.documents[0].get_model_by_name(name)
  plot = model("map")
  listenToTheMap()
  listenToKeys()
  listenToControls()
  redrawSoon()
})
