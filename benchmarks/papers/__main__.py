"""Rerun the papers' experiments: python -m benchmarks.papers [--write docs/papers.md]"""

import argparse
import warnings
from pathlib import Path

from ..measure import fill, machine, markdown, publish
from . import Claim, Figure, celik, constrained, meng, singh, yan_interior, yan_lps, yan_simplex

SECTIONS = {
    "singh": singh.claims,
    "celik": celik.claims,
    "external": constrained.claims,
    "meng": meng.claims,
    "algorithms": yan_interior.claims,
    "successive": yan_lps.claims,
    "simplex": yan_simplex.claims,
}


def section_text(claims: list[Claim]) -> str:
    rows, causes = [], []
    for claim in claims:
        verdict = "holds"
        if not claim.holds:
            cause = claim.cause or "No cause has been looked for."
            causes += [cause] * (cause not in causes)
            verdict = "cannot be tested here" if claim.holds is None else "**does not hold**"
            verdict += f" ({causes.index(cause) + 1})"
        rows.append([*claim[:4], verdict])
    notes = "".join(f"{k}. {cause}\n" for k, cause in enumerate(causes, 1))
    return (
        markdown(["Where", "Claim", "Published", "Ours", "Verdict"], rows)
        + "\n" * bool(notes)
        + notes
    )


def draw(figure: Figure, path: Path) -> None:
    import matplotlib as mpl
    from matplotlib.figure import Figure as Canvas

    rows = -(-len(figure.panels) // 3)
    with mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": "papers", "font.size": 8}):
        canvas = Canvas(figsize=(10, 2.8 * rows), layout="constrained")
        for k, panel in enumerate(figure.panels, 1):
            ax = canvas.add_subplot(rows, 3, k, title=panel.title, xlabel=panel.x, ylabel=panel.y)
            for label, (x, y) in panel.lines.items():
                ax.plot(x, y, ".-", label=label)
            ax.set_yscale("log" if panel.is_log else "linear")
            ax.minorticks_off()
            ax.xaxis.get_major_locator().set_params(integer=True, nbins=6)
            ax.legend(frameon=False)
        path.parent.mkdir(exist_ok=True)
        canvas.savefig(path, metadata={"Date": None})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}")
    parser.add_argument("--write", type=Path, help="a page whose marked tables are replaced")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"unknown: {', '.join(unknown)}")
    if page := arguments.write:
        fill(page, "machine", machine() + "\n")
    warnings.simplefilter("ignore")  # the runs' statuses say what the warnings would
    for name in arguments.sections or SECTIONS:
        found = list(SECTIONS[name]())
        text = section_text([item for item in found if isinstance(item, Claim)])
        for figure in (item for item in found if page and isinstance(item, Figure)):
            draw(figure, page.parent / "figures" / f"{name}.svg")
            titles = "; ".join(panel.title for panel in figure.panels)
            text += f"\n![{titles}](figures/{name}.svg)\n"
        publish(name, text, page)


if __name__ == "__main__":
    main()
