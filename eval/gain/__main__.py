"""python -m eval.gain fit      writes muss_rag/retrieval/signals/fitted.json
python -m eval.gain report   writes eval/results/gain.json

Only `train` splits are fitted to. HotpotQA has none, so it is left out of every fit.
"""

import argparse
import json
from pathlib import Path

from eval.gain import confidences, report
from eval.gain.examples import by_name
from eval.gain.weights import fit_to, fitted, training_searches
from muss_rag._compiled import always_compile
from muss_rag.retrieval.signals import table

RESULTS = Path(__file__).parents[1] / "results"


def write(path: Path, content: object) -> None:
    path.write_text(json.dumps(content, indent=1) + "\n", encoding="utf-8")


def fit() -> None:
    """It also keeps the weights that are fitted without each set, for the reports."""
    searches = training_searches()
    weights, by_set = fitted(searches)
    left_out = {
        name: by_name(fit_to({other: own for other, own in by_set.items() if other != name}))
        for name in report.PUBLIC_SETS
    }
    write(RESULTS / "weights-left-out.json", left_out)
    table.SHIPPED.update(by_name(weights))
    with_words, by_vectors = (confidences.coefficients(searches, hybrid=hybrid) for hybrid in (None, False))
    write(
        table.FITTED_FILE,
        {"weights": table.SHIPPED, "confidence": with_words, "confidence_by_vectors": by_vectors},
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("task", choices=["fit", "report"])
    task = parser.parse_args().task
    always_compile()
    if task == "fit":
        fit()
    else:
        write(
            RESULTS / "gain.json", report.report(json.loads((RESULTS / "weights-left-out.json").read_bytes()))
        )


if __name__ == "__main__":
    main()
