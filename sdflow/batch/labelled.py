"""Results as plain labelled arrays, from which the Dataset that users get is made."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from importlib import import_module
from itertools import product
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sdflow.definition import element_name
from sdflow.interpreter import Chore, paused_collector

if TYPE_CHECKING:
    import xarray as xr


SUBSCRIPT = {"kind": "subscript"}


class LabelledArray(NamedTuple):
    """Values with the names of their axes, in the order that xarray takes them."""

    dims: tuple[str, ...]
    values: NDArray[Any]
    attrs: Mapping[str, Any]


@dataclass(frozen=True)
class Results:
    """What a run or a sweep gave, without xarray, which is slow to import.

    Every variable begins with the dimensions `batch`: the swept names or "run", then the
    replications. Then comes "time", unless it is a parameter or a metric, then its subscripts.
    """

    variables: Mapping[str, LabelledArray]
    coords: Mapping[str, LabelledArray]
    batch: tuple[str, ...]
    attrs: Mapping[str, str | int | float]

    def __getitem__(self, name: str) -> NDArray[Any]:
        """The values of a variable or a coordinate, by the model's own spelling."""
        return (self.variables[name] if name in self.variables else self.coords[name]).values

    def only(self, names: Iterable[str]) -> Results:
        """Keep some of the variables.

        Parameters
        ----------
        names : list of str

        Returns
        -------
        Results

        Examples
        --------
        >>> m = sd.Model("tank", stop=3)
        >>> level = m.stock("level", 0, rate=m.param("inflow", 2, range=(0, 10)))
        >>> list(m.run(plain=True).only(["level"]).variables)
        ['level']
        """
        kept = {name: self.variables[name] for name in names if name in self.variables}
        return replace(self, variables=kept)

    def elements(self, name: str) -> Iterator[tuple[str, NDArray[Any]]]:
        """Each element of a variable as `name[a,b]`, with its values over the runs and time.

        Parameters
        ----------
        name : str

        Returns
        -------
        iterator of (str, numpy.ndarray)

        Examples
        --------
        >>> m = sd.Model("tank", stop=3)
        >>> level = m.stock("level", 0, rate=m.param("inflow", 2, range=(0, 10)))
        >>> [(name, values.tolist()) for name, values in m.run(plain=True).elements("level")]
        [('level', [0.0, 2.0, 4.0, 6.0])]
        """
        dims, values, _ = self.variables[name]
        subscripts = [dim for dim in dims[len(self.batch) :] if dim != "time"]
        flat = values.reshape(*values.shape[: len(dims) - len(subscripts)], -1)
        for place, labels in enumerate(product(*(self[dim].tolist() for dim in subscripts))):
            yield element_name(name, labels), flat[..., place]

    @paused_collector
    def dataset(self) -> xr.Dataset:
        """Convert to xarray.

        Returns
        -------
        xarray.Dataset

        Examples
        --------
        >>> m = sd.Model("tank", stop=3)
        >>> level = m.stock("level", 0, rate=m.param("inflow", 2, range=(0, 10)))
        >>> m.run(plain=True).dataset()["level"].dims
        ('time',)
        """
        import pandas as pd
        import xarray as xr
        from xarray.indexes import PandasIndex

        if not hasattr(xr.Dataset, "_construct_direct"):
            return xr.Dataset(self.variables, self.coords, dict(self.attrs))
        # Dataset() would merge and align each variable, which takes longer than a run of World3,
        # and would import Dask to see whether any of them is lazy.
        variables: dict[Any, xr.Variable] = {
            name: xr.Variable(dims, values, attrs, fastpath=True)
            for name, (dims, values, attrs) in (*self.variables.items(), *self.coords.items())
        }
        indexes: dict[Any, xr.Index] = {}
        for name, (dims, values, _) in self.coords.items():
            if dims == (name,):
                kind = np.dtype(object) if values.dtype.kind == "U" else values.dtype
                labels = pd.Index(values, dtype=kind, name=name)
                indexes[name] = PandasIndex(labels, name, values.dtype)
                variables |= indexes[name].create_variables({name: variables[name]})
        sizes = {name: len(self[name]) for name in indexes}
        return xr.Dataset._construct_direct(
            variables, set(self.coords), dims=sizes, attrs=dict(self.attrs), indexes=indexes
        )


def imports_for_dataset() -> list[Chore]:
    """Those still to be done. They take as long as a large model's run, and can go on during it."""
    missing = (name for name in ("pandas", "xarray") if name not in sys.modules)
    return [paused_collector(partial(import_module, name)) for name in missing]


def is_subscript(attrs: Mapping[Any, Any]) -> bool:
    """Whether a coordinate with these attributes labels a model's elements, and not its runs."""
    return attrs.get("kind") == SUBSCRIPT["kind"]


def unused(name: str, taken: set[str]) -> str:
    while name in taken:
        name += "_"
    return name
