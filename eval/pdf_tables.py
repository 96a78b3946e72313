"""How well the tables of PDFs survive in passages, on documents of the ICDAR 2013 table competition.

    python eval/pdf_tables.py FOLDER [--out eval/results/pdf-tables.json]

FOLDER holds each NAME.pdf beside its NAME-str.xml, which gives every cell's row, column and text.
"""

import argparse
import json
import logging
import re
import unicodedata
from collections import Counter
from itertools import groupby, pairwise
from pathlib import Path
from statistics import mean

from lxml import etree

from muss_rag.embedding import resolve_embedder
from muss_rag.sources import read_passages

# The cells of a table by row and column, each as a number of its own and its text.
Cells = dict[tuple[int, int], tuple[int, str]]
Pairs = Counter[tuple[str, str, str]]


def letters(text: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", text).casefold())


def neighbours(cells: Cells) -> Pairs:
    """Each cell with the next one across and the next one down that has letters or digits."""
    pairs = set()
    for direction, axis in (("across", 0), ("down", 1)):
        places = sorted((place[axis], place[1 - axis], cell) for place, cell in cells.items() if cell[1])
        for _, line in groupby(places, key=lambda place: place[0]):
            pairs |= {(direction, a, b) for (*_, a), (*_, b) in pairwise(line) if a != b}
    return Counter((direction, a[1], b[1]) for direction, a, b in pairs)


def labelled(path: Path) -> Pairs:
    pairs: Pairs = Counter()
    for region in etree.parse(path).iter("region"):
        cells: Cells = {}
        for number, cell in enumerate(region.iter("cell")):
            top, left = int(cell.get("start-row")), int(cell.get("start-col"))
            for row in range(top, int(cell.get("end-row", top)) + 1):
                for column in range(left, int(cell.get("end-col", left)) + 1):
                    cells[row, column] = number, letters(cell.findtext("content", ""))
        pairs += neighbours(cells)
    return pairs


def found(passages: list[str]) -> Pairs:
    pairs: Pairs = Counter()
    for passage in passages:
        for is_table, lines in groupby(passage.split("\n"), key=lambda line: line.startswith("|")):
            rows = [re.split(r"(?<!\\)\|", line)[1:-1] for line in lines if is_table]
            texts = [((y, x), letters(text)) for y, row in enumerate(rows) for x, text in enumerate(row)]
            pairs += neighbours({place: (number, text) for number, (place, text) in enumerate(texts)})
    return pairs


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--out", type=Path)
    arguments = parser.parse_args()
    if not (labels := sorted(arguments.folder.glob("*-str.xml"))):
        parser.error(f"{arguments.folder} has no file NAME-str.xml.")
    logging.getLogger("muss_rag.sources").setLevel(logging.ERROR)
    embedder, rows = resolve_embedder(None), []
    for path in labels:
        name, expected = path.name.removesuffix("-str.xml"), labelled(path)
        passages = read_passages(path.with_name(f"{name}.pdf"), embedder)
        kept = (expected & found([passage.text for passage in passages])).total()
        rows.append({"file": name, "pairs": expected.total(), "kept": kept / expected.total()})
        print(f"{name:8} {100 * rows[-1]['kept']:5.1f}")
    result = {"kept": mean(row["kept"] for row in rows), "rows": rows}
    print(f"{'mean':8} {100 * result['kept']:5.1f}")
    if arguments.out:
        arguments.out.write_text(json.dumps(result, indent=1) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
