// Places buses on a grid: a spanning tree runs left to right, and each branch takes a new row.

export const SLOT = 84; // width of one IBR or shunt along a bus bar
const SPAN = 104; // room for a line between two bars
const ABOVE = 132, BELOW = 128, BARE = 44; // a row's height, either side of its bars

// Breadth first, which keeps the picture narrow. Returns the buses in the order reached.
export function growTree(root, tree) {
  const reached = new Set([root]);
  for (const bus of reached) {
    bus.children = [];
    for (const [line, far] of bus.lines) {
      if (reached.has(far)) continue;
      reached.add(far);
      tree.add(line);
      bus.children.push(far);
      far.parent = bus;
    }
  }
  return [...reached];
}

export function busesOf(scenario) {
  const buses = new Map(scenario.buses.map((name) => [name, { name, above: [], below: [], lines: [] }]));
  for (const ibr of scenario.ibrs) buses.get(ibr.bus).above.push(ibr);
  for (const shunt of scenario.shunts) buses.get(shunt.bus).below.push(shunt);
  for (const line of scenario.lines) {
    buses.get(line.from).lines.push([line, buses.get(line.to)]);
    buses.get(line.to).lines.push([line, buses.get(line.from)]);
  }
  return buses;
}

export function layOut(scenario) {
  const buses = busesOf(scenario), rows = [], widths = [], tree = new Set();
  for (const root of buses.values()) {
    if (root.row) continue;
    growTree(root, tree);
    const stack = [[root, null]];
    while (stack.length) {
      const [bus, parent] = stack.pop();
      bus.column = parent ? parent.column + 1 : 0;
      bus.row = parent && !parent.continued ? parent.row : rows[rows.push({ above: BARE, below: BARE }) - 1];
      if (parent) parent.continued = true;
      if (bus.above.length) bus.row.above = ABOVE;
      if (bus.below.length) bus.row.below = BELOW;
      bus.width = SLOT * Math.max(1, bus.above.length, bus.below.length);
      widths[bus.column] = Math.max(widths[bus.column] ?? 0, bus.width);
      for (const child of bus.children.reverse()) stack.push([child, bus]);
    }
  }

  let width = 24, height = 0;
  const lefts = widths.map((own) => (width += own + SPAN) - own - SPAN);
  for (const row of rows) height = (row.y = height + row.above) + row.below;
  for (const bus of buses.values()) Object.assign(bus, { x: lefts[bus.column], y: bus.row.y });

  // A line that closes a loop runs in a lane of its own, under everything.
  const routes = new Map();
  for (const line of scenario.lines) {
    const from = buses.get(line.from), to = buses.get(line.to);
    const [left, right] = from.x <= to.x ? [from, to] : [to, from];
    const start = left.x + left.width, reversed = left !== from;
    if (tree.has(line)) {
      const elbow = right.x - SPAN + 10;
      const path = `M${start} ${left.y}H${elbow}V${right.y}H${right.x}`;
      routes.set(line, { path, reversed, x: right.x - SPAN / 2 + 2, y: right.y });
    } else {
      const y = (height += 62) - 32, down = left.x - 8, up = right.x + right.width + 5;
      const path = `M${left.x} ${left.y}H${down}V${y}H${up}V${right.y}h-5`;
      routes.set(line, { path, reversed, x: (down + up) / 2, y });
    }
  }
  return { buses, routes, width: width - SPAN + 40, height };
}
