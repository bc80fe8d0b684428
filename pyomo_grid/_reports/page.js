// Starts the page, and readies it for print.

const network = dataOf("network");
const finder = network && new Finder(network);
drawTables(finder);
if (finder) finder.choose(finder.named(network.first) ?? finder.buses[0]);

// Bokeh calls this once it has drawn.
window.startMap = (models) => (window.networkMap = new NetworkMap(network, finder, models));

// A figure keeps its width on the screen, which paper would cut off; a copy of it can shrink.
addEventListener("beforeprint", () => {
  for (const { table } of document.querySelectorAll(".table")) table.draw(MOST_PRINTED);
  for (const view of window.Bokeh?.index.roots ?? []) {
    const holder = view.el.closest(".figure");
    if (!holder) continue;
    holder.querySelector(".printed")?.remove();
    const { canvas } = view.export("png");
    canvas.className = "printed";
    canvas.removeAttribute("style");
    holder.append(canvas);
  }
});

addEventListener("afterprint", () => {
  for (const { table } of document.querySelectorAll(".table")) table.draw(BATCH);
});
