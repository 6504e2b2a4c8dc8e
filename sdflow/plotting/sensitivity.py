"""Charts of sensitivity: tornadoes, bars of indices, and their course over time."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from sdflow.plotting.style import label, panels, plain

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MAIN_MEASURE = {"tornado": "swing", "morris": "mu_star", "sobol": "total"}
_MEANING = {
    "swing": "swing",
    "mu_star": "mean size of effect (mu*)",
    "total": "share of variance, with interactions",
}
_MOST_OUTPUTS, _MOST_BARS, _MOST_LINES = 4, 15, 8


def plot_sensitivity(result: xr.Dataset) -> Figure:
    measure = MAIN_MEASURE[result.attrs["analysis"]]
    result = result if "output" in result.dims else result.expand_dims("output")
    over_time = "time" in result.dims
    height = 3.6 if over_time else 1.2 + 0.26 * min(result.sizes["parameter"], _MOST_BARS)
    figure, axes = panels(min(result.sizes["output"], _MOST_OUTPUTS), (7.0, height))
    for place, ax in enumerate(axes):
        one = ranked(result.isel(output=place))
        if over_time:
            _course(one[measure].isel(parameter=slice(_MOST_LINES)), ax)
        else:
            top = one.isel(parameter=slice(_MOST_BARS))
            (_tornado if measure == "swing" else _bars)(top, ax)
            ax.set_yticks(
                range(top.sizes["parameter"]), [plain(p, 42) for p in top.parameter.values]
            )
            ax.tick_params(axis="y", labelsize="small", length=0)
            ax.grid(visible=False, axis="y")
            ax.invert_yaxis()
            ax.legend(frameon=False, fontsize="small", loc="lower right")
        ax.set_title(plain(one.output.item()))
    return figure


def ranked(result: xr.Dataset) -> xr.Dataset:
    """One output's parameters, the most telling first."""
    size = result[MAIN_MEASURE[result.attrs["analysis"]]].fillna(0)
    size = size.mean("time") if "time" in size.dims else size
    return result.isel(parameter=np.argsort(-size.values, kind="stable"))


def _tornado(result: xr.Dataset, ax: Axes) -> None:
    rows, base = np.arange(result.sizes["parameter"]), result["base"].values
    for end, offset in (("low", -0.18), ("high", 0.18)):
        change = result[f"at {end}"].values - base
        ax.barh(rows + offset, change, 0.36, left=base, label=f"parameter {end}")
    ax.axvline(base[0], color="black", lw=0.8)
    ax.use_sticky_edges = False
    ax.set_xlabel(plain(result.output.item()))


def _bars(result: xr.Dataset, ax: Axes) -> None:
    rows = np.arange(result.sizes["parameter"])
    sobol = "total" in result
    names = (
        {"total": "total", "first": "first order"}
        if sobol
        else {"mu_star": "mu*", "sigma": "sigma"}
    )
    for (name, shown), offset in zip(names.items(), (-0.18, 0.18), strict=True):
        ax.barh(rows + offset, result[name].values, 0.36, label=shown)
        if f"{name} low" in result:
            ax.hlines(rows + offset, result[f"{name} low"], result[f"{name} high"], "black", lw=1)
    ax.set_xlabel("share of variance" if sobol else "effect over the parameter's range")


def _course(measure: xr.DataArray, ax: Axes) -> None:
    for line in measure.transpose("parameter", "time"):
        ax.plot(line.time, line, label=plain(line.parameter.item(), 26))
    ax.set(xlabel=label(measure.time), ylabel=_MEANING[str(measure.name)])
    ax.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
