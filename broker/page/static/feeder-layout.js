// Packs a large network: each bus lists its IBRs and shunts under itself, the longest path runs
// left to right and wraps like text, and each branch hangs as high as there is room for it.

import { busesOf, growTree } from "./layout.js";

export const CELL = 100, BAR = 40, SPINE = 3; // a bus with the line after it; its bar; where its list hangs
const ABOVE = 31, MARGIN = 12, LANE = 14; // over a bar, for its name and voltage
const TRACK = 9; // between lines in the margin
const HEIGHTS = { ibr: 39, other: 27 }; // of an entry in a bus's list

// As growTree, but depth first, which leaves a meshed feeder in one piece.
function growPaths(root, tree) {
  const reached = [], stack = [[null, root, null]];
  while (stack.length) {
    const [line, bus, parent] = stack.pop();
    if (bus.children) continue;
    reached.push(Object.assign(bus, { parent, children: [] }));
    if (parent) {
      parent.children.push(bus);
      tree.add(line);
    }
    for (const [next, far] of [...bus.lines].reverse()) stack.push([next, far, bus]);
  }
  return reached;
}

// Returns the roots, with each bus's children in order of falling depth.
function plant(buses, tree, grow) {
  const roots = [], all = [...buses.values()];
  const supplied = all.filter((bus) => bus.below.some(({ kind }) => kind === "source"));
  for (const root of [...supplied, ...all]) {
    if (root.children) continue;
    roots.push(root);
    for (const bus of grow(root, tree).reverse()) {
      bus.children.sort((one, other) => other.depth - one.depth);
      bus.depth = 1 + (bus.children[0]?.depth ?? 0);
    }
  }
  return roots;
}

function place(roots, columns) {
  const floors = Array(columns).fill(0), bands = [...roots].reverse();
  let used = 0, wraps = 0, lanes = 0;
  while (bands.length) {
    const first = bands.pop(), stack = [[first, 0]];
    // Lines that wrap run down the margin side by side: on one track they would look joined.
    first.lane = bands.filter((bus) => bus.parent).length;
    lanes = Math.max(lanes, first.lane);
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
  const edge = MARGIN + CELL * used + 4;
  return { edge, width: edge - 4 + (wraps ? MARGIN + TRACK * lanes : 0), height: Math.max(...floors) + 8, wraps };
}

export function packFeeder(scenario, room) {
  const [wide, long] = [growTree, growPaths].map((grow) => pack(scenario, room, grow));
  return long.merit > wide.merit || (!wide.merit && long.height < wide.height) ? long : wide;
}

function pack(scenario, room, grow) {
  const buses = busesOf(scenario), tree = new Set(), roots = plant(buses, tree, grow);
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
  const { edge, width, height } = place(roots, best.columns), routes = new Map();
  for (const line of tree) {
    const from = buses.get(line.from), to = buses.get(line.to), reversed = to.parent !== from;
    const [near, far] = reversed ? [to, from] : [from, to];
    if (far.wrapped) {
      const lane = far.y - ABOVE - 5, path = `M${near.x + BAR} ${near.y}H${edge + TRACK * far.lane}V${lane}H4V${far.y}H${far.x}`;
      const alone = near.children.length === 1, x = alone ? near.x + (CELL + BAR) / 2 : far.x + CELL + BAR / 2;
      routes.set(line, { path, reversed, x, y: alone ? near.y : lane });
    } else {
      const start = near.y === far.y ? `M${near.x + BAR} ${near.y}` : `M${near.x + SPINE} ${near.y}V${far.y}`;
      routes.set(line, { path: `${start}H${far.x}`, reversed, x: far.x - (CELL - BAR) / 2, y: far.y });
    }
  }
  return { buses, routes, width, height, merit: best.merit };
}
