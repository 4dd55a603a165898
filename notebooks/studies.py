"""What the notebooks share: the studies' own tables, and the look of figures and warnings."""

import os
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd


def read_table(name: str) -> pd.DataFrame | None:
    """The table from the folder named by FUSEDLOGIT_DATA, or None. Says which it is."""
    folder, file = os.environ.get("FUSEDLOGIT_DATA"), f"{name}.csv.gz"
    if not folder or not Path(folder, file).is_file():
        print(f"{file} is not in FUSEDLOGIT_DATA, so this run uses simulated data.")
        print("The figures in the text are those of the real table, and will not match.")
        return None
    table = pd.read_csv(Path(folder, file))
    print(f"Using {file} from FUSEDLOGIT_DATA: {len(table)} rows, {table.shape[1]} columns.")
    return table


def set_style() -> None:
    """Keep figures small, and print warnings without the file and line they came from."""
    plt.switch_backend(plt.get_backend())  # loading the backend later would reset the settings
    plt.rcParams.update({"figure.dpi": 80, "figure.constrained_layout.use": True})
    warnings.showwarning = lambda message, category, *_: print(f"{category.__name__}: {message}")
