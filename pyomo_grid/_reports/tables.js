// Sortable tables. Users' text enters the page only through textContent.

const BATCH = 100; // rows that are drawn at a time
const MOST_PRINTED = 5000; // rows of one table, which fill about 100 pages
const collator = new Intl.Collator("en", { numeric: true });
const sheets = new Map();

function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

function button(text, action) {
  return Object.assign(element("button", text), { type: "button", onclick: action });
}

function dataOf(key) {
  return JSON.parse(document.getElementById(key)?.textContent ?? "null");
}

function sheetOf(key) {
  if (!sheets.has(key)) {
    const sheet = dataOf(key);
    for (const column of sheet.columns) {
      column.cells = column.codes?.map((code) => column.texts[code]) ?? column.texts;
    }
    sheet.rows = Array.from({ length: sheet.count }, (_, row) => row);
    sheets.set(key, sheet);
  }
  return sheets.get(key);
}

// Blanks come last in either direction.
function sorted(rows, { cells, isNumber }, direction) {
  const number = (text) => Number(text.replaceAll(",", "").replace("inf", "Infinity"));
  const keys = isNumber ? cells.map(number) : cells;
  const compare = isNumber ? (a, b) => (a > b) - (a < b) : collator.compare;
  const filled = rows.filter((row) => cells[row] !== "");
  filled.sort((a, b) => direction * compare(keys[a], keys[b]));
  return filled.concat(rows.filter((row) => cells[row] === ""));
}

// With a `finder`, rows and the names in them lead to the map.
class Table {
  constructor(sheet, rows, finder) {
    Object.assign(this, { sheet, rows, finder });
    this.columns = sheet.columns.filter(({ cells }) => rows.some((row) => cells[row] !== ""));
    this.box = element("div", "", "table");
    this.box.table = this;
    this.box.tabIndex = 0;
    const table = this.box.appendChild(element("table"));
    table.style.setProperty("--columns", this.columns.length);
    this.head = table.createTHead().insertRow();
    this.body = table.createTBody();
    this.rest = this.box.appendChild(element("p", "", "note"));
    for (const column of this.columns) {
      // Not a button, which Chromium leaves blank where it repeats the headings on paper.
      const heading = element("th", column.heading, column.isNumber ? "number" : "");
      this.head.append(heading);
      heading.tabIndex = 0;
      heading.onclick = () => this.sort(column, heading);
      heading.onkeydown = ({ key }) => key !== "Enter" || heading.click();
    }
    this.box.onscroll = () => {
      const left = this.box.scrollHeight - this.box.scrollTop - this.box.clientHeight;
      if (left < this.box.clientHeight) this.draw(this.body.rows.length + BATCH);
    };
    this.draw(BATCH);
  }

  sort(column, heading) {
    const isRising = heading.getAttribute("aria-sort") !== "ascending";
    for (const other of this.head.cells) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", isRising ? "ascending" : "descending");
    this.rows = sorted(this.rows, column, isRising ? 1 : -1);
    this.body.replaceChildren();
    this.box.scrollTop = 0;
    this.draw(BATCH);
  }

  draw(count) {
    const drawn = this.body.childElementCount;
    this.body.append(...this.rows.slice(drawn, count).map((row) => this.line(row)));
    for (let extra = drawn - count; extra > 0; extra--) this.body.lastChild.remove();
    const [shown, all] = [count, this.rows.length].map((n) => n.toLocaleString("en"));
    this.rest.textContent =
      count < this.rows.length ? `These are the first ${shown} of ${all} rows.` : "";
  }

  line(row) {
    const line = element("tr");
    let target = this.finder?.named(this.sheet.site?.[row] ?? "");
    for (const { name, cells, isNumber } of this.columns) {
      const text = cells[row];
      const cell = line.appendChild(element("td", text, isNumber ? "number" : ""));
      const word = text.match(/\S{15,}/)?.[0];
      if (word) cell.classList.add("long");
      if (word) cell.style.setProperty("--letters", word.length);
      if (text && (name === "unchecked" || name === "rests_on")) line.classList.add("unchecked");
      const thing = isNumber ? null : this.finder?.named(text);
      if (thing) {
        cell.replaceChildren(button(text, () => this.finder.visit(thing)));
        target ??= thing;
      }
    }
    target ??= this.finder?.buses[this.sheet.near?.[row]];
    if (target) {
      line.classList.add("leads");
      line.onclick = (event) => {
        const isCopying = !getSelection().isCollapsed;
        if (event.target.tagName !== "BUTTON" && !isCopying) this.finder.visit(target);
      };
    }
    return line;
  }
}

function drawTables(finder) {
  for (const place of document.querySelectorAll("[data-sheet]")) {
    const sheet = sheetOf(place.dataset.sheet);
    place.append(new Table(sheet, sheet.rows, finder).box);
  }
}
