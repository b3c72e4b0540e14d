"""The example's sensitivities through its calibration, against editing a quote and calibrating again."""

import shutil
import tempfile
from pathlib import Path

import jaxesg
from jaxesg.app.bundled import example_file

# A label of the results, and the file, row, column and step of its quote.
EDITS = {
    "10y x 10y": ("swaptions.csv", 7, 7, 2e-3),
    "5y x 5y": ("swaptions.csv", 5, 5, 2e-3),
    "call 2500 1y": ("options.csv", 1, 3, 1.0),
    10.0: ("swaps.csv", 9, 1, 2e-6),
    20.0: ("swaps.csv", 12, 1, 2e-5),
}


def refitted_own_funds(name: str, row: int, column: int, change: float, alpha: float) -> float:
    """Own funds after a calibration to files in which one cell has changed."""
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(example_file("life-2014").parent, folder, dirs_exist_ok=True)
        path = Path(folder, name)
        cells = [line.split(",") for line in path.read_text().splitlines()]
        cells[row][column] = f"{float(cells[row][column]) + change:.10f}"
        path.write_text("\n".join(map(",".join, cells)))
        run = jaxesg.Run.from_file(Path(folder, "run.toml"), {"curve.alpha": alpha})
        return run.calibrate().run.value().own_funds.value


def main() -> None:
    """Print both figures for each quote."""
    run = jaxesg.Run.example("life-2014")
    market, alpha = run.sensitivities()["market"], run.curve.alpha.item()
    found = {row["maturity"]: row["sensitivity"] for row in market["curve_quotes"]}
    found |= {row["instrument"]: row["sensitivity"] for row in market["option_quotes"]}
    print(f"{'quote':>14} {'derivative':>12} {'by refitting':>12}")
    for label, (*cell, step) in EDITS.items():
        up, down = (refitted_own_funds(*cell, change, alpha) for change in (step, -step))
        print(f"{label:>14} {found[label]:12.6g} {(up - down) / (2 * step):12.6g}", flush=True)


if __name__ == "__main__":
    main()
