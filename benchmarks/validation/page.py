"""Pieces of Markdown."""

from pathlib import Path

from matplotlib.figure import Figure


def picture(figure: Figure, folder: Path, name: str, text: str) -> str:
    figure.savefig(folder / name, dpi=80)
    return f"![{text}]({folder.name}/{name})"


def table(header: list[str], *rows: list[object]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)
