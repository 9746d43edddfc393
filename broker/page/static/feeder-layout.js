// Packs a large network: each bus lists its IBRs and shunts under itself, the longest path runs
// left to right and wraps like text, and each branch hangs as high as there is room for it.

import { busesOf, growTree } from "./layout.js";

export const CELL = 100, BAR = 40, SPINE = 3; // a bus with the line after it; its bar; where its list hangs
const ABOVE = 31, MARGIN = 12, LANE = 14; // over a bar, for its name and voltage
const HEIGHTS = { ibr: 39, other: 27 }; // of an entry in a bus's list

// Returns the roots, with each bus's children in order of falling depth.
function plant(buses, tree) {
  const roots = [], all = [...buses.values()];
  const supplied = all.filter((bus) => bus.below.some(({ kind }) => kind === "source"));
  for (const root of [...supplied, ...all]) {
    if (root.children) continue;
    roots.push(root);
    for (const bus of growTree(root, tree).reverse()) {
      bus.children.sort((one, other) => other.depth - one.depth);
      bus.depth = 1 + (bus.children[0]?.depth ?? 0);
    }
  }
  return roots;
}

function place(roots, columns) {
  const floors = Array(columns).fill(0), bands = [...roots].reverse();
  let used = 0, wraps = 0;
  while (bands.length) {
    const first = bands.pop(), stack = [[first, 0]];
    floors.fill(Math.max(...floors) + (first.parent ? LANE : 0));
    while (stack.length) {
      const [head, column] = stack.pop(), path = [];
      for (let bus = head; bus && column + path.length < columns; bus = bus.children[0]) path.push(bus);
      const from = Math.max(0, column - 1), y = Math.max(...floors.slice(from, column + path.length)) + ABOVE;
      floors[from] = y + 6;
      path.forEach((bus, n) => {
        Object.assign(bus, { x: MARGIN + CELL * (column + n), y, wrapped: bus === first });
        floors[column + n] = y + 6 + bus.listed;
        if (column + n + 1 < columns) stack.push(...bus.children.slice(1).map((child) => [child, column + n + 1]));
        else wraps += (bands.push(...bus.children), bus.children.length);
      });
      used = Math.max(used, column + path.length);
    }
  }
  return { width: MARGIN + CELL * used + (wraps ? MARGIN : 0), height: Math.max(...floors) + 8, wraps };
}

export function packFeeder(scenario, room) {
  const buses = busesOf(scenario), tree = new Set(), roots = plant(buses, tree);
  for (const bus of buses.values()) {
    const ties = bus.lines.map(([line]) => line).filter((line) => !tree.has(line));
    Object.assign(bus, { listed: 0, offsets: new Map() });
    for (const entry of [...bus.above, ...bus.below, ...ties]) {
      bus.offsets.set(entry, bus.listed + 21);
      bus.listed += bus.above.includes(entry) ? HEIGHTS.ibr : HEIGHTS.other;
    }
  }

  // The largest text wins. If none fits, the diagram is as wide as its panel and scrolls down.
  let best = { merit: 0, columns: Math.max(3, Math.floor(room.width / CELL - 0.3)) };
  for (let columns = 3; columns <= 24; columns++) {
    const { width, height, wraps } = place(roots, columns);
    const scale = Math.min(1.2, room.width / width, room.height / height), merit = scale - (wraps ? 0.3 : 0);
    if (scale >= 0.85 && merit >= best.merit) best = { merit, columns };
  }
  const { width, height } = place(roots, best.columns), routes = new Map();
  for (const line of tree) {
    const from = buses.get(line.from), to = buses.get(line.to), reversed = to.parent !== from;
    const [near, far] = reversed ? [to, from] : [from, to];
    if (far.wrapped) {
      const lane = far.y - ABOVE - 5, path = `M${near.x + BAR} ${near.y}H${width - 4}V${lane}H4V${far.y}H${far.x}`;
      const alone = near.children.length === 1, x = alone ? near.x + (CELL + BAR) / 2 : far.x + CELL + BAR / 2;
      routes.set(line, { path, reversed, x, y: alone ? near.y : lane });
    } else {
      const start = near.y === far.y ? `M${near.x + BAR} ${near.y}` : `M${near.x + SPINE} ${near.y}V${far.y}`;
      routes.set(line, { path: `${start}H${far.x}`, reversed, x: far.x - (CELL - BAR) / 2, y: far.y });
    }
  }
  return { buses, routes, width, height };
}
