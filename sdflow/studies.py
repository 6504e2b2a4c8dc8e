"""The five studies from Python: a plan on your own data, and a paper's results beside ours."""

from __future__ import annotations

import inspect
import math
from dataclasses import replace
from importlib import import_module
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sdflow.arguments import whole_number
from sdflow.definition import match, suggestion
from sdflow.errors import Error
from sdflow.formats.data_sources import as_data
from sdflow.models import STUDIES

if TYPE_CHECKING:
    from sdflow.models.planning import Plan
    from sdflow.models.reproduction import Reproduction

_NOT_NUMBERS = ("today", "stock")


def plan(
    study: str,
    data: Any,
    *,
    seed: int = 0,
    period: str | None = None,
    returns: str | None = None,
    closed: Any = None,
    **options: Any,
) -> Plan:
    """Answer a study's question on your own data, and check the answer by simulation.

    Parameters
    ----------
    study : {"automotive", "rental", "rush", "sla", "unhcr"}
    data : path, DataFrame or Data
        A sheet with the columns that the study's page lists.
    seed : int
        The seed of the noise.
    period : str, optional
        What a history's rows are totals of, or are added up by: "day", "week", "month" and so on.
        By default the dates tell.
    returns : {"same-day", "net", "drop"}, optional
        Whether a history's negative quantities are netted against that day's sales, which is the
        default, against earlier sales too, or not at all.
    closed : str or list, optional
        A history's closed weekdays and dates, such as "sat,sun,2025-12-25", or "none".
    **options
        The study's own, such as `target`.

    Returns
    -------
    Plan

    Raises
    ------
    DataError
        If a column is missing, or a cell cannot be read.

    Examples
    --------
    >>> import pandas as pd
    >>> parts = pd.DataFrame({"part": ["belt"], "demand": [5], "lead time": [7]})
    >>> sd.plan("automotive", parts, target=0.9).table["meets_target"].tolist()
    ['yes']
    """
    from sdflow.models.planning import Source

    name, given = study_named(study), as_data(data)
    for option, value in options.items():
        spelled = f"--{option.replace('_', '-')} ({option}=)"
        if option not in options_of(name):
            raise Error(f"{spelled} does not apply to the study '{name}'")
        if option not in _NOT_NUMBERS and not (isinstance(value, Real) and math.isfinite(value)):
            raise Error(f"{spelled} must be a finite number")
    source = replace(Source.of(given), period=period, returns=returns, closed=closed)
    found: Plan = _planner(name)(source, seed=whole_number("the seed", seed), **options)
    told = {"period": period, "returns": returns, "closed": closed}
    if unused := [option for option in told if told[option] is not None and not source.is_dated]:
        raise Error(f"--{unused[0]} ({unused[0]}=) applies only to a history of dated demand")
    read = (as_data(each).source for each in (given, options.get("stock")) if each is not None)
    return replace(
        found, sources=[Path(x).absolute() for x in read if isinstance(x, str | PathLike)]
    )


def reproduce(study: str, *, seed: int = 0, full: bool = False) -> Reproduction:
    """Compute a paper's tables and figures, and judge each published number.

    Parameters
    ----------
    study : {"automotive", "rental", "rush", "sla", "unhcr"}
    seed : int
        The seed of the noise.
    full : bool
        Whether to use the paper's run lengths, which takes longer.

    Returns
    -------
    Reproduction
        Print it for the report. It has `tables`, `figures` and `verdicts`.

    Raises
    ------
    Error
        If there is no such study.

    Examples
    --------
    >>> report = sd.reproduce("automotive")
    >>> len(report.verdicts) > 0
    True
    """
    from sdflow.models.reproduction import Reproduction

    module = import_module(f"sdflow.models.{study_named(study)}.reproduce")
    return Reproduction(tuple(module.reproduce(whole_number("the seed", seed), full)))


def study_named(typed: str) -> str:
    name = match(str(typed), STUDIES)
    if name is None:
        hint = suggestion(str(typed), STUDIES) or f"; the studies are {', '.join(STUDIES)}"
        raise Error(f"there is no study '{typed}'{hint}")
    return name


def options_of(study: str) -> list[str]:
    """A study takes the options that its `plan` names."""
    return list(inspect.signature(_planner(study)).parameters)[1:]


def _planner(study: str) -> Any:
    return import_module(f"sdflow.models.{study}.plan").plan
