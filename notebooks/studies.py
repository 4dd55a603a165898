"""What the notebooks share: the studies' own tables, and the look of figures and warnings."""

import os
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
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


def study_files(*names: str) -> list[Path] | None:
    """These files from `studies/` in the same folder, or None. Says so if they are absent."""
    files = [Path(os.environ.get("FUSEDLOGIT_DATA", ""), "studies", name) for name in names]
    if all(file.is_file() for file in files):
        return files
    print("The study's files are not in FUSEDLOGIT_DATA, so this run uses simulated data.")
    return None


def r_sample(n: int, size: int, seed: int) -> np.ndarray:
    """What `set.seed(seed); sample(n, size)` gives in R 3.6 or later, counted from 0.

    R fills a Mersenne Twister from a congruential generator, and draws each place among the
    remaining ones from a word's upper half, by rejection. That holds for `n` up to 32,768.
    """
    words = [seed := (69069 * seed + 1) % 2**32 for _ in range(51 + 624)]
    twister = np.random.MT19937()
    twister.state = {"bit_generator": "MT19937", "state": {"key": words[51:], "pos": 624}}
    left, drawn = list(range(n)), []
    while len(drawn) < size:
        place = (twister.random_raw() >> 16) % 2 ** (len(left) - 1).bit_length()
        if place < len(left):
            left[place], left[-1] = left[-1], left[place]
            drawn.append(left.pop())
    return np.array(drawn)
