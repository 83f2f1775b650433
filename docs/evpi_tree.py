"""Draws evpi_tree.png, the README's picture: `python docs/evpi_tree.py`."""

from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

import nestedsp
from nestedsp.examples import hydro
from nestedsp.report.plots import plot_fan, plot_tree

result = nestedsp.evpi(hydro.model(stages=6, branching=3))
figure = Figure((10, 3.7), layout="constrained")
tree, fan = figure.subplots(1, 2, width_ratios=(3, 2), gridspec_kw={"wspace": 0.1})
plot_tree(result, tree).set_title("Where information is worth most", loc="left", weight="bold")
plot_fan(result, "volume", fan).set_title("Water in store", loc="left", weight="bold")

path = Path(__file__).with_suffix(".png")
figure.savefig(path, dpi=130)
# A palette makes the file a third of the size.
Image.open(path).convert("RGB").quantize(255, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)
