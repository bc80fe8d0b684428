// What moves on the two maps: the ring, the close-up's view, the labels and the tooltip.

const NEIGHBOURS = 10; // buses in a close-up
const MOST_LABELLED = 150; // buses in view; among more, a label could belong to any
const MOST_NAMED = 30; // buses in view; among more, only their numbers are shown
const REACH = 9; // pixels from the pointer to what it points at
const LINE = 14; // pixels of a label's height
const RING = 11; // pixels around what was found that labels keep clear of
const GAP = 18; // pixels from the pointer to its tooltip
const ruler = Object.assign(element("canvas").getContext("2d"), { font: "11px sans-serif" });

class NetworkMap {
  constructor(about, finder, models) {
    const model = (name) => models.get_model_by_name(name);
    Object.assign(this, { finder, meterShare: about.meterShare, ring: model("Ring") });
    ({ x: this.x, y: this.y } = model("Places").data);
    this.closeUp = model("Close-up");
    this.plots = [model("Network"), this.closeUp];
    this.tip = document.getElementById("tip");
    // The topmost layer first. `along` says whether its rows stand for whole branches.
    this.layers = about.marks.map(({ key, along }) => ({ sheet: sheetOf(key), along }));
    document.querySelectorAll("#key [data-mark]").forEach((box) => {
      const { mark } = box.dataset;
      box.onchange = () => {
        for (const plot of this.plots) {
          for (const drawn of plot.renderers) if (drawn.name === mark) drawn.visible = box.checked;
        }
        const layer = this.layers.find(({ sheet }) => sheet === sheetOf(mark));
        layer.isHidden = !box.checked;
      };
    });
    this.layers.reverse();
    const [buses, branches] = finder.sources;
    this.layers.push({ sheet: { ...buses, near: buses.rows, far: buses.rows } });
    this.layers.push({ sheet: branches, along: true });
    for (const plot of this.plots) this.watch(plot, model(`${plot.name} labels`));
    finder.onShow = (thing, movesCloseUp) => this.show(thing, movesCloseUp);
    this.show(finder.found, true);
  }

  frame(plot) {
    return Bokeh.index.get_one(plot).frame;
  }

  watch(plot, labels) {
    let waiting;
    const relabel = () => {
      clearTimeout(waiting);
      waiting = setTimeout(() => this.label(plot, labels), 40);
    };
    for (const changing of [plot.x_range, plot.y_range, this.ring]) changing.change.connect(relabel);
    plot.properties.inner_width.change.connect(relabel);
    const { el } = Bokeh.index.get_one(plot);
    const pointed = ({ clientX, clientY }) => {
      const { left, top } = el.getBoundingClientRect();
      return this.at(plot, clientX - left, clientY - top);
    };
    let pressed;
    el.addEventListener("pointermove", (event) => this.tell(!event.buttons && pointed(event), event));
    el.addEventListener("pointerleave", () => this.tell(null));
    el.addEventListener("pointerdown", (event) => (pressed = event), true);
    el.addEventListener("click", (event) => {
      const moved = Math.hypot(event.clientX - pressed.clientX, event.clientY - pressed.clientY);
      const [sheet, row] = (moved < REACH && pointed(event)) || [];
      const named = sheet?.columns.map(({ cells }) => this.finder.named(cells[row])).find(Boolean);
      if (named) this.finder.choose(named, plot !== this.closeUp);
    });
  }

  place(near, far, along) {
    const share = along ? 0.5 : this.meterShare;
    return [this.x, this.y].map((at) => at[near] + share * (at[far] - at[near]));
  }

  show(thing, movesCloseUp) {
    const isPlaced = thing?.near >= 0;
    const [x, y] = isPlaced ? this.place(thing.near, thing.far, thing.kind !== "id") : [];
    this.ring.data = isPlaced ? { x: [x], y: [y] } : { x: [], y: [] };
    document.getElementById("close-up").classList.toggle("empty", !isPlaced);
    if (!isPlaced || !movesCloseUp) return;
    // The view is as wide as the neighbours need, so a dense area is magnified more.
    const distances = this.x.map((_, k) => Math.hypot(this.x[k] - x, this.y[k] - y));
    const ends = Math.max(distances[thing.near], distances[thing.far]);
    // In a small network, it still shows less than the whole.
    const neighbour = distances.sort()[NEIGHBOURS] ?? Infinity;
    const around = Math.min(neighbour, distances.at(-1) / 4) || 1;
    const radius = 1.2 * Math.max(around, Math.min(ends, 2 * around));
    const { width, height } = this.frame(this.closeUp).bbox;
    const pixel = radius / Math.min(width, height);
    for (const [range, centre, half] of [
      [this.closeUp.x_range, x, pixel * width],
      [this.closeUp.y_range, y, pixel * height],
    ]) {
      const [start, end] = [centre - half, centre + half];
      range.setv({ start, end, reset_start: start, reset_end: end });
    }
  }

  screen(plot) {
    const { x_scale, y_scale, bbox } = this.frame(plot);
    return [x_scale.v_compute(this.x), y_scale.v_compute(this.y), bbox];
  }

  // Each label takes a corner of its bus where it covers nothing, or waits for a closer view.
  label(plot, source) {
    const [sx, sy, bbox] = this.screen(plot);
    const { x_scale, y_scale } = this.frame(plot);
    const { buses, found } = this.finder;
    const inView = buses.map((_, k) => k).filter((k) => bbox.contains(sx[k], sy[k]));
    const isFound = (k) => k === found?.near || k === found?.far;
    const wanted = inView.length > MOST_LABELLED ? inView.filter(isFound) : inView;
    const taken = wanted.map((k) => [sx[k] - 4, sy[k] - 4, sx[k] + 4, sy[k] + 4]);
    if (found?.near >= 0) {
      const [x, y] = [x_scale.compute(this.ring.data.x[0]), y_scale.compute(this.ring.data.y[0])];
      taken.push([x - RING, y - RING, x + RING, y + RING]);
    }
    const isFree = ([left, top, right, bottom]) =>
      bbox.contains(left, top) &&
      bbox.contains(right, bottom) &&
      taken.every((box) => left > box[2] || right < box[0] || top > box[3] || bottom < box[1]);
    const data = { x: [], y: [], dx: [], dy: [], text: [] };
    for (const k of wanted.sort((a, b) => isFound(b) - isFound(a))) {
      const gap = isFound(k) ? RING + 1 : 6;
      const whole = buses[k].label;
      const number = whole.match(/\d+(?=\)?$)/)[0];
      const isNamed = whole.endsWith(")") && (inView.length <= MOST_NAMED || isFound(k));
      const choices = (isNamed ? [whole, number] : [number]).flatMap((text) => {
        const width = ruler.measureText(text).width;
        return [gap, -gap - width].flatMap((dx) =>
          [-gap - LINE, gap].map((dy) => {
            const [left, top] = [sx[k] + dx, sy[k] + dy];
            return { text, dx, dy, box: [left, top, left + width, top + LINE] };
          }),
        );
      });
      const choice = choices.find(({ box }) => isFree(box));
      if (!choice) continue;
      taken.push(choice.box);
      const entry = { ...choice, x: this.x[k], y: this.y[k] };
      for (const name in data) data[name].push(entry[name]);
    }
    source.data = data;
  }

  // The sheet and row under the pointer: a mark or a bus before a branch.
  at(plot, x, y) {
    const [sx, sy, bbox] = this.screen(plot);
    if (!bbox.contains(x, y)) return null;
    for (const anywhere of [false, true]) {
      let [best, least] = [null, REACH];
      for (const { sheet, along, isHidden } of this.layers) {
        if (isHidden || (anywhere ? !along : sheet === this.finder.sources[1])) continue;
        for (const row of sheet.rows) {
          const [a, b] = [sheet.near[row], sheet.far[row]];
          const [dx, dy, px, py] = [sx[b] - sx[a], sy[b] - sy[a], x - sx[a], y - sy[a]];
          const nearest = Math.min(Math.max((px * dx + py * dy) / (dx * dx + dy * dy) || 0, 0), 1);
          const share = anywhere ? nearest : along ? 0.5 : this.meterShare;
          const distance = Math.hypot(px - share * dx, py - share * dy);
          if (distance < least) [best, least] = [[sheet, row], distance];
        }
      }
      if (best) return best;
    }
    return null;
  }

  // The tooltip stands beside the pointer, on the side that has room, and leaves out blanks.
  tell(pointed, event) {
    this.tip.hidden = !pointed;
    if (!pointed) return;
    const [sheet, row] = pointed;
    const filled = sheet.columns.filter(({ cells }) => cells[row] !== "");
    this.tip.replaceChildren(
      ...filled.flatMap(({ heading, cells }) => [element("span", heading), element("b", cells[row])]),
    );
    const { offsetWidth: width, offsetHeight: height, style } = this.tip;
    const { clientWidth, clientHeight } = document.documentElement;
    const { clientX: x, clientY: y } = event;
    style.left = `${x + GAP + width < clientWidth ? x + GAP : x - GAP - width}px`;
    style.top = `${y + GAP + height < clientHeight ? y + GAP : y - GAP - height}px`;
  }
}
