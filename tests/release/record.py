"""Records a release's interface, examples, picks and stored index. Run it from the repository's root:

mkdir 478c284 && git archive 478c284 muss_rag docs README.md | tar -x -C 478c284
python -m tests.release.record 478c284
"""

import json
import re
import shutil
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

RECORDED = Path(__file__).with_name("recorded")
RELEASES = ("0a23cc3", "478c284")
# About a hundred times the rounding error of float32 in a component of these vectors.
NOISE = 2e-6


def record_interface(release):
    from tests.release.interface import describe, describe_commands, look_up, public_names

    write(release, "names.json", {name: describe(look_up(name)) for name in public_names()})
    write(release, "commands.json", describe_commands())


def record_examples(release, tree):
    for page in [tree / "README.md", *(tree / "docs").glob("*.md")]:
        if blocks := re.findall(r"^```python\n.*?^```\n", page.read_text(encoding="utf-8"), re.S | re.M):
            (RECORDED / release / "manual" / page.name).write_text("\n".join(blocks), encoding="utf-8")


def record_picks(release):
    from tests.release.cases import ASKED, Inputs

    cases = ASKED[release]
    exact, *noisy = (
        {name: run(inputs) for name, run in cases.items()}
        for inputs in (Inputs(), *(Inputs(NOISE, seed) for seed in range(4)))
    )
    if fragile := [name for name in cases if any(picks[name] != exact[name] for picks in noisy)]:
        sys.exit(f"These picks hinge on rounding, so change their inputs: {fragile}")
    write(release, "picks.json", exact)


def record_index(release):
    """As `muss index` leaves it after two runs, the second on a changed file, with a default stored."""
    from muss_rag import MUSSIndex
    from muss_rag.cli import main as muss
    from tests.release.documents import CHANGED, FILES, write_files

    folder = RECORDED / release / "index"
    with tempfile.TemporaryDirectory() as temporary, chdir(temporary):
        for files in FILES, CHANGED:
            write_files(files)
            muss(["index", "notes", "--out", "index"])
        index = MUSSIndex.load("index")
        index.defaults = {"lambda_mult": 0.75}
        index.save("index")
        shutil.copytree("index", folder, ignore=shutil.ignore_patterns("*.lock"))
    (folder / ".gitattributes").write_text("* binary\n")
    write(release, "passages.json", {each.id: [each.text, each.metadata] for each in index.get(index.ids())})


def write(release, name, entries):
    lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items()]
    (RECORDED / release / name).write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def read(release, name):
    return json.loads((RECORDED / release / name).read_text(encoding="utf-8"))


def main(tree):
    sys.path.insert(0, str(tree))
    import muss_rag

    if not Path(muss_rag.__file__).is_relative_to(tree):
        sys.exit(f"{tree} holds no muss_rag. Give the folder of a released tree.")
    release = tree.name
    (RECORDED / release / "manual").mkdir(parents=True, exist_ok=True)
    record_interface(release)
    record_examples(release, tree)
    record_picks(release)
    record_index(release)


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
