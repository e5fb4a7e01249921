// Beside the map: the chosen road or group, the lists, and the search.

// A longer list ends with a button for more.
const LINES_AT_ONCE = 30
const panel = {shown: "", opener: null}

// `beside` are other roads that a click could have meant.
function choose(road, {beside = [], group = state.group?.has.has(road) ? state.group : null} = {}) {
  if (!byId("road").contains(document.activeElement)) panel.opener = document.activeElement
  Object.assign(state, {chosen: road, beside, group})
  describe()
  redrawSoon()
  byId("road").scrollIntoView({block: "start"})
  byId("road").querySelector("h2").focus({preventScroll: true})
}

function goTo(road) {
  bringIntoView([road])
  choose(road)
}

function openGroup(group) {
  if (group.roads.length === 1) return choose(group.roads[0], {group: null})
  choose(-1, {group: {...group, has: new Set(group.roads)}})
}

function clearChoice() {
  Object.assign(state, {chosen: -1, beside: [], group: null})
  describe()
  redrawSoon()
  ;(panel.opener?.isConnected && panel.opener !== document.body ? panel.opener : byId("search")).focus()
}

// Text is rewritten only when it would change. The keyboard's focus then goes back to the same place.
function refreshPanel() {
  const key = `${state.view} ${state.step}`
  if (panel.shown !== key) {
    const stops = () => [...document.querySelectorAll("aside button, aside h2")]
    const focused = stops().indexOf(document.activeElement)
    describe()
    listMarks()
    listMatches()
    stops()[focused]?.focus({preventScroll: true})
  }
  panel.shown = key
  readOut()
}

function readOut() {
  const [road, ...others] = state.hovered
  byId("readout").hidden = road === undefined
  if (road === undefined) return
  const more = others.length ? ` Click to choose among ${others.length + 1} roads here.` : ""
  byId("readout").textContent = `${titleOf(road)}, ${headingOf(road)}. ${summaryOf(road)}${more}`
}

function heading(text, section) {
  element("h2", text, section).tabIndex = -1
}

// Each of the `items` gets a button, whose `line` is {text, detail, action}. A list that is drawn again is as long.
const unfolded = new WeakMap()
function list(section, items, line, first = 0) {
  unfolded.set(items, Math.max(unfolded.get(items) ?? 0, first + LINES_AT_ONCE))
  const buttons = items.slice(first, unfolded.get(items)).map((item) => {
    const {text, detail, action} = line(item)
    const button = element("button", text, section)
    element("small", detail, button)
    button.onclick = action
    return button
  })
  const rest = items.length - first - buttons.length
  if (rest) {
    const more = element("button", `Show more (${rest.toLocaleString("en")} left)`, section)
    more.onclick = () => {
      list(section, items, line, first + buttons.length)[0].focus()
      more.remove()
    }
  }
  return buttons
}

const joined = (...parts) => parts.filter(Boolean).join(" · ")
const roadLine = (road, action, text) => ({text: titleOf(road), detail: joined(headingOf(road), text || briefOf(road)), action})

function groupLine(group) {
  const [road, isAlone] = [group.roads[0], group.roads.length === 1]
  const names = [...new Set(group.roads.map(nameOf))].filter((name) => name && !group.heading.includes(name))
  const value = group.kind === "worst" || !group.kind ? briefOf(road) : ""
  return {
    text: group.heading,
    detail: joined(names.slice(0, 3).join(", "), isAlone && headingOf(road), isAlone && value),
    action: () => (bringIntoView(group.roads), openGroup(group)),
  }
}

function describe() {
  const [{chosen, beside, group}, section] = [state, byId("road")]
  section.replaceChildren()
  byId("hint").hidden = chosen >= 0 || !!group
  if (!byId("hint").hidden) return
  // Closing a road of a group leads back to the group.
  const close = chosen >= 0 && group ? () => choose(-1, {group}) : clearChoice
  Object.assign(element("button", "Close", section), {className: "close", onclick: close})
  if (chosen >= 0) describeRoad(chosen, section)
  const others = beside.filter((road) => road !== chosen)
  if (others.length) {
    heading(`${counted(others.length, "other road")} here`, section)
    list(element("div", "", section), others, (road) => roadLine(road, () => choose(road, {beside})))
  }
  if (group) {
    heading(group.heading, section)
    list(element("div", "", section), group.roads, (road) => roadLine(road, () => goTo(road), group.texts?.get(road).join(" ")))
  }
}

function describeRoad(road, section) {
  heading(titleOf(road), section)
  const course = element("p", `${headingOf(road).replace(/^./, (first) => first.toUpperCase())}. `, section)
  // A road can face several, so a second press leads back to the one that it came from.
  const other = panel.crossed?.to === road ? panel.crossed.from : roads.opposite[road]
  if (other >= 0) element("button", "Other direction", course).onclick = () => ((panel.crossed = {from: road, to: other}), choose(other))
  element("p", summaryOf(road), section)
  for (const {texts, heading} of markedGroups()) {
    const text = texts.get(road)?.join(" ")
    if (text) element("small", text, element("p", heading, section))
  }
  page.periods ? tabulate(road, section) : chart(road, section)
}

function chart(road, section) {
  const series = Object.fromEntries(["readings", "usual", "mean", "lower", "upper"].map((name) => [name, seriesOf(name, road)]))
  if (Object.values(series).some(({length}) => length)) section.append(drawChart(series, page.origin, page.unit, page.level))
}

function tabulate(road, section) {
  if (page.periods.length < 2) return
  const table = element("table", "", section)
  const heading = element("tr", "", table)
  for (const text of ["Period", "Estimate", `${page.level} interval`]) element("th", text, heading)
  page.periods.forEach((period, column) => {
    const [{mean, range}, row] = [estimateOf(road, column), element("tr", "", table)]
    for (const text of [period, mean, range]) element("td", text, row)
  })
}

function listMarks() {
  byId("lists").replaceChildren()
  for (const [kind, title] of Object.entries(page.lists)) {
    const [section, groups] = [element("section", "", byId("lists")), markedGroups().filter((each) => each.kind === kind)]
    heading(kind === "worst" ? joined(page.views[state.view].worst || title, whenOf(state.step)) : title, section)
    if (!groups.length) element("p", "None.", section)
    list(element("div", "", section), groups, groupLine)
  }
}

// So that "US 101" finds US101, "arhus" finds Århus, and "strasse" finds Straße.
const plainly = (text) => text.normalize("NFKD").toUpperCase().toLowerCase().replace(/[^\p{L}\p{N}]/gu, "")
// A network may call I-405 just "405".
const numberOf = (text) => text.match(/^\D{1,3}(\d+)$/)?.[1]

// An id that is just what was typed comes first, then whole roads by name, then other ids.
function matches(typed) {
  const wanted = plainly(typed)
  matches.ids ??= page.ids.map(plainly)
  const fits = page.names.map(plainly).map((name) => wanted && (name.includes(wanted) || name === numberOf(wanted)))
  const [exact, named, partly] = [[], new Map(), []]
  matches.ids.forEach((id, road) => {
    if (page.ids[road] === typed) exact.unshift(road)
    else if (wanted && id.includes(wanted)) (id === wanted ? exact : partly).push(road)
    if (fits[roads.name[road]]) append(named, nameOf(road), road)
  })
  const single = (road) => ({heading: titleOf(road), roads: [road]})
  const worse = badness()
  const several = (name, own) => ({heading: `${name}, ${counted(own.length, "segment")}`, roads: own.sort((a, b) => worse(b) - worse(a))})
  const whole = ([name, own]) => (own.length === 1 ? single(own[0]) : several(name, own))
  const inOrder = [...named].sort(([a], [b]) => a.length - b.length || a.localeCompare(b))
  const found = [...exact.map(single), ...inOrder.map(whole), ...partly.map(single)]
  return found.length ? found : byWords(typed).map(single)
}

// Roads whose title and heading hold every word, as in "Segment 184972" or "I405 north".
function byWords(typed) {
  const words = typed.split(/[\s,]+/).map(plainly).filter(Boolean)
  byWords.texts ??= page.ids.map((_, road) => plainly(`${titleOf(road)} ${headingOf(road).split(",")[0]}`))
  const holds = (road) => (word) => byWords.texts[road].includes(word) || plainly(nameOf(road)) === numberOf(word)
  return words.length ? [...page.ids.keys()].filter((road) => words.every(holds(road))) : []
}

function search() {
  listMatches()
  if (!byId("matches").hidden) byId("matches").scrollIntoView({block: "start"})
}

function listMatches() {
  const [typed, section] = [byId("search").value.trim(), byId("matches")]
  section.replaceChildren()
  section.hidden = !typed
  if (!typed) return
  const found = matches(typed)
  heading(found.length ? `${found.length.toLocaleString("en")} found` : "No road has that name or id", section)
  if (found.length && page.views.length) element("small", whenOf(state.step), section)
  list(element("div", "", section), found, groupLine)
}
