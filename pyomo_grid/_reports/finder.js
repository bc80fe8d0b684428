// The search box: what a text names, and what the tables say of it.

const MOST_OTHERS = 8;
const PARTS = { outage: "Limits broken after this outage", breaks: "Outages that break it" };
const NUMBERED = /\b(?:bus|branch|generator) \d+\b/;

// A thing has a label, a kind, and the bus rows `near` and `far`.
class Finder {
  constructor(about) {
    this.box = document.getElementById("search");
    this.things = new Map();
    this.byNumber = new Map();
    this.sources = [about.buses, about.branches, ...about.related].map(sheetOf);
    this.keys = new Set(["bus", "branch", ...about.keys]);
    [this.buses, this.branches] = this.sources.map((sheet) => this.index(sheet));
    this.box.oninput = () => this.search(this.box.value);
    this.onShow = () => {};
  }

  // The first column names things, if it is a key.
  index(sheet) {
    const { name: kind, cells } = sheet.columns[0];
    if (!this.keys.has(kind)) return [];
    return cells.map((label, row) => {
      const near = kind === "bus" ? row : (sheet.near?.[row] ?? -1);
      const thing = { label, kind, near, far: sheet.far?.[row] ?? near };
      if (!this.things.has(label)) this.things.set(label, thing);
      const number = label.match(new RegExp(`${kind} \\d+(?=\\)?$)`))?.[0];
      if (number && !this.byNumber.has(number)) this.byNumber.set(number, thing);
      return thing;
    });
  }

  // A cell's thing. Of "X without Y" that is X, and a number in brackets counts before a name.
  named(text) {
    if (this.things.has(text)) return this.things.get(text);
    if (!NUMBERED.test(text)) return undefined;
    const subject = text.split(/ without | after /)[0];
    const number = subject.match(`\\((${NUMBERED.source})\\)`)?.[1] ?? subject.match(NUMBERED)?.[0];
    return this.byNumber.get(number);
  }

  // The best first. A bare number is a bus before it is a branch, or a part of a name.
  matches(text) {
    const query = text.trim().toLowerCase().replace(/\s+/g, " ");
    const [, word, digits] = query.match(/^(bus|branch|generator|outage|line)? ?(\d+)$/) ?? [];
    const kinds = { outage: ["branch", "generator"], line: ["branch"] }[word] ?? [word];
    const numbered = (word ? kinds : ["bus", "branch", "generator"])
      .map((kind) => this.byNumber.get(`${kind} ${Number(digits)}`))
      .filter(Boolean);
    const ranked = [[], numbered, [], []];
    const words = query.split(" ");
    for (const thing of this.things.values()) {
      const label = (thing.folded ??= thing.label.toLowerCase());
      if (label === query) ranked[digits && numbered.length ? 2 : 0].push(thing);
      else if (digits) continue; // 99 is not a part of 199
      else if (label.includes(query)) ranked[2].push(thing);
      else if (words.every((part) => label.includes(part))) ranked[3].push(thing);
    }
    if (digits) {
      const whole = new RegExp(`(?<!\\d)${query}(?!\\d)`);
      ranked[3] = [...this.things.values()].filter((thing) => whole.test(thing.folded));
    }
    return [...new Set(ranked.flat())];
  }

  search(text) {
    const [best, ...others] = text.trim() ? this.matches(text) : [];
    this.show(best);
    const status = document.getElementById("matches");
    if (!best && text.trim()) status.append(element("b", `Nothing matches “${text}”.`, "missing"));
    if (others.length) status.append(element("span", "Also:", "others"));
    for (const thing of others.slice(0, MOST_OTHERS)) {
      status.append(button(thing.label, () => this.choose(thing)));
    }
    const more = others.length - MOST_OTHERS;
    if (more > 0) status.append(element("span", `and ${more.toLocaleString("en")} more`, "others"));
  }

  choose(thing, movesCloseUp = true) {
    this.box.value = thing.label;
    this.show(thing, movesCloseUp);
  }

  visit(thing) {
    this.choose(thing);
    this.box.scrollIntoView({ block: "start" });
  }

  show(thing, movesCloseUp = true) {
    this.found = thing;
    const status = document.getElementById("matches");
    status.replaceChildren(...(thing ? [element("b", thing.label)] : []));
    if (thing?.near < 0) status.append("has no place on the map.");
    const tables = thing ? this.sources.flatMap((sheet) => this.tables(sheet, thing)) : [];
    document.getElementById("found").replaceChildren(...tables);
    this.onShow(thing, movesCloseUp);
  }

  // A branch has two parts in a table of outages: it is lost, or it is what breaks.
  tables(sheet, thing) {
    const columns = sheet.columns.filter(({ name }) => this.keys.has(name));
    const naming = (some) =>
      sheet.rows.filter((row) => some.some(({ cells }) => this.named(cells[row]) === thing));
    const title = sheet.title.replace(/^All (.)/, (_, letter) => letter.toUpperCase());
    if (sheet === this.sources[1] && thing.kind === "bus") {
      const endsThere = (row) => sheet.near[row] === thing.near || sheet.far[row] === thing.near;
      return this.table(title, sheet, sheet.rows.filter(endsThere), 1);
    }
    if (!columns.some(({ name }) => name === "breaks")) {
      return this.table(title, sheet, naming(columns), 2);
    }
    return columns.flatMap((one) => this.table(PARTS[one.name], sheet, naming([one]), 2));
  }

  // With fewer than `least` columns, it would only repeat the name. One that was cut says so.
  table(title, sheet, rows, least) {
    const { box, columns } = new Table(sheet, rows, this);
    const isCut = sheet.count < sheet.whole;
    if (!isCut && columns.length < least) return [];
    const [held, whole] = [sheet.count, sheet.whole].map((n) => n.toLocaleString("en"));
    const cut = isCut ? `, among the first ${held} of ${whole}` : "";
    box.dataset.found = title;
    return [element("h3", `${title} (${rows.length}${cut})`), box];
  }
}
