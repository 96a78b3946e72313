"""The files of the recorded index."""

from pathlib import Path

FILES = {
    "garden.md": "# Garden\n\n## Hydrangeas\n\n"
    "Hydrangeas turn blue in acid soil. Do not prune them in May.\n\n"
    "## Tools\n\n| tool | code |\n|---|---|\n| spade | QX-67 |\n| rake | RK-12 |\n",
    "travel.txt": "Ada Lindqvist was running for the night train from Malmö to 東京.\n",
    "orders.txt": "The order for bulbs is late.\n",
}
CHANGED = {"orders.txt": "The tulips arrived on 4 March 2021.\n"}


def write_files(files):
    Path("notes").mkdir(exist_ok=True)
    for name, text in files.items():
        Path("notes", name).write_text(text, encoding="utf-8")
