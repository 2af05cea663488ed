"""A generated study: four donors, each with and without a stimulus."""

import csv

import numpy as np
import yaml
from readers.panels import write_csv
from support import QUICK

KINDS = ("CD4 T", "CD8 T", "B", "monocytes")
TYPE, STATE = ("CD3", "CD4", "CD19"), ("pS6", "pErk")
CENTRES = 10.0 * np.array([[1, 1, 0], [1, 0, 0], [0, 0, 1], [0, 0, 0]])
ROWS, RISE = 400, 2.0  # of pS6 in stimulated B cells
FORMULA, MARKUP = "=1+1", "</script><img src=x onerror=alert(1)>"
MARKER_TABLE = "population,CD3,CD4,CD19\nCD4 T,1,1,NA\nCD8 T,1,-1,NA\nB,-1,NA,1\n"


def write_study(folder):
    """Returns the configuration, and every row's values and kind. A tenth have `dye` over 5."""
    rng, tables, kinds = np.random.default_rng(0), [], []
    sheet = [["file_name", "sample_id", "condition", "patient_id", FORMULA]]
    for donor in range(4):
        for condition in "Ref", "Stim":
            kind = rng.choice(4, ROWS, p=[0.4, 0.27, 0.2, 0.13])
            state = rng.normal(donor, 0.5, (ROWS, 2))
            state[:, 0] += RISE * (kind == 2) * (condition == "Stim")
            dye = 10.0 * (rng.random(ROWS) < 0.1) + rng.random(ROWS)
            number = len(tables) * ROWS + rng.permutation(ROWS)
            values = [CENTRES[kind] + rng.normal(size=(ROWS, 3)), state, dye, number]
            tables.append(np.column_stack(values))
            kinds.append(kind)
            name = f"d{donor}_{condition}.csv"
            write_csv(folder / name, tables[-1], [*TYPE, *STATE, "dye", "event_id"])
            sheet.append([name, f"{condition} {donor}", condition, f"P{donor}", MARKUP])
    write_lines(folder / "sheet.csv", [sheet[0], *sheet[:0:-1]])
    panel = [[name, "type"] for name in TYPE] + [[name, "state"] for name in STATE]
    write_lines(folder / "panel.csv", [["antigen", "marker_class"], *panel])
    (folder / "markers.csv").write_text(MARKER_TABLE)
    section = {"path": "d?_*.csv", "panel": "panel.csv", "sheet": "sheet.csv", "id": "event_id"}
    section |= {"keep": ["dye < 5", "pErk - pS6 < 1.5"], "transform": {"pErk": "asinh"}}
    settings = {"input": section, "output": "results", "seed": 1, **QUICK}
    (folder / "config.yaml").write_text(yaml.safe_dump(settings))
    return folder / "config.yaml", np.concatenate(tables), np.concatenate(kinds)


def write_lines(path, lines):
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(lines)
    return path


def read_lines(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))
