"""Model, the one object that users hold. It is declared by the DSL, and delegates the rest."""

from __future__ import annotations

import os
import pickle
from collections.abc import Iterable, Mapping
from dataclasses import replace
from importlib import import_module
from typing import TYPE_CHECKING, Any, Literal, Self, overload

from sdflow import dsl, files
from sdflow.analysis.experiment import Conditions
from sdflow.analysis.row_numbers import check_row_numbers
from sdflow.arguments import listed, whole_number
from sdflow.batch import Results, Runner
from sdflow.batch.inputs.settings import with_defaults
from sdflow.batch.inputs.targets import find_target
from sdflow.batch.labelled import imports_for_dataset
from sdflow.choices import Engine, ErrorKind, FitMethod, Sampling, SensitivityMethod
from sdflow.definition import Graph, Method, noise, unfinished
from sdflow.definition.graphs import authors_graphs
from sdflow.errors import Error
from sdflow.formats.endings import READERS, TABLES, checked_ending
from sdflow.formats.splicing import languages
from sdflow.interpreter import deep_recursion, when_idle

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from sdflow.analysis.calibration.result import Calibration
    from sdflow.analysis.checks.report import CheckReport
    from sdflow.analysis.optimisation.result import Optimum
    from sdflow.analysis.stability.equilibrium import Equilibrium
    from sdflow.batch.simulation import Simulation
    from sdflow.diagram import Diagram, Sketch
    from sdflow.explorer.publishing.page import Page

    Design = Mapping[Any, Any] | pd.DataFrame | files.PathLike | None
    Initial = Mapping[Any, Any] | Results | files.PathLike | None

Params = Mapping[Any, Any]
Names = str | dsl.Variable | Iterable[str | dsl.Variable]
Ranges = Names | Mapping[Any, Any]


def _clock(*settings: Any) -> dict[str, Any]:
    return dict(zip(("start", "stop", "dt", "save_every", "method"), settings, strict=True))


class Model(dsl.Builder):
    """A stock-and-flow model. Declare its variables in Python, or open a file with `load`.

    ``m["name"]`` gives a variable, ``"name" in m`` asks for one, and iterating gives the names.
    Case, spaces and underscores in names do not matter.

    Parameters
    ----------
    name : str
    start, stop, dt : float
        The initial time, the final time and the time step.
    save_every : float, optional
        The time between saved values; by default, `dt`.
    method : str
        The integration method, such as "euler", "rk2" or "rk4".
    time_unit, comment : str

    Raises
    ------
    ModelError
        If the clock's settings cannot be used.

    Examples
    --------
    >>> m = sd.Model("tank", stop=3)
    >>> level = m.stock("level", 0, rate=m.param("inflow", 2, range=(0, 10)))
    >>> m.run()["level"].values.tolist()
    [0.0, 2.0, 4.0, 6.0]
    """

    _cached_runner: Runner | None = None
    _language = languages.FileLanguage()

    @overload
    def run(
        self, params: Params | None = None, *, plain: Literal[False] = False, **more: Any
    ) -> xr.Dataset: ...

    @overload
    def run(
        self, params: Params | None = None, *, plain: Literal[True], **more: Any
    ) -> Results: ...

    def run(  # type: ignore[misc]
        self,
        params: Params | None = None,
        *,
        outputs: Names | None = None,
        seed: int = 0,
        engine: Engine = "auto",
        start: float | None = None,
        stop: float | None = None,
        dt: float | None = None,
        save_every: float | None = None,
        method: Method | None = None,
        changes: Mapping[float, Params] | None = None,
        initial: Initial = None,
        plain: bool = False,
    ) -> Any:
        """Run the model once. The model itself does not change.

        Parameters
        ----------
        params : dict, optional
            Values by name: a number, a choice, an array, a time series or a lookup's points. A
            computed variable is held at its value, and a stock starts from it.
        outputs : str or list of str, optional
            The variables or elements to return. By default, all.
        seed : int
            The seed of the random draws.
        engine : {"auto", "native", "numpy"}
            "auto" compiles to machine code where that saves time.
        start, stop, dt, save_every, method : optional
            In place of the model's own; see `Model`.
        changes : dict, optional
            Times, each with the `params` that hold from then on.
        initial : dict, Equilibrium, Dataset or path, optional
            The initial values of stocks, smooths and delays; an equilibrium; or a result or a
            saved run, to start from its end. "equilibrium" starts each run in its own.
        plain : bool
            Whether to return `Results`, which needs no xarray.

        Returns
        -------
        xarray.Dataset
            Each variable over `time` and its subscripts. Parameters and metrics have no time.

        Raises
        ------
        ModelError
            If the model cannot run, or a name or a value does not fit it.

        Examples
        --------
        >>> m = sd.Model("tank", stop=3)
        >>> level = m.stock("level", 0, rate=m.param("inflow", 2, range=(0, 10)))
        >>> m.run({"inflow": 5}, changes={2: {"inflow": 0}})["level"].values.tolist()
        [0.0, 5.0, 10.0, 10.0]
        """
        clock = _clock(start, stop, dt, save_every, method)
        runner, params, _ = self._starting(initial, params, None, seed, clock)
        with when_idle(() if plain else imports_for_dataset()):
            results = runner.run(
                params, outputs=outputs, seed=seed, engine=engine, clock=clock, changes=changes
            )
        return results if plain else results.dataset()

    @overload
    def sweep(
        self, design: Design = None, *, plain: Literal[False] = False, **more: Any
    ) -> xr.Dataset: ...

    @overload
    def sweep(self, design: Design = None, *, plain: Literal[True], **more: Any) -> Results: ...

    def sweep(  # type: ignore[misc]
        self,
        design: Design = None,
        *,
        reps: int | None = None,
        params: Params | None = None,
        outputs: Names | None = None,
        seed: int = 0,
        engine: Engine = "auto",
        workers: int | None = None,
        client: Any = None,
        store: files.PathLike | None = None,
        start: float | None = None,
        stop: float | None = None,
        dt: float | None = None,
        save_every: float | None = None,
        method: Method | None = None,
        initial: Initial = None,
        plain: bool = False,
    ) -> Any:
        """Run the model many times: over a grid, a table of scenarios, or replications.

        Parameters
        ----------
        design : dict, DataFrame or path, optional
            A dict of names and their values is a full grid. A DataFrame, or a CSV or Excel file, is
            one run for each row. A Vensim .vsc file is sampled. A lookup or a time series is varied
            over a list of tables, or a dict of named ones.
        reps : int, optional
            Monte Carlo replications of each point. All points get the same random draws.
        params : dict, optional
            Values for every run, as in `run`.
        outputs : str or list of str, optional
            By default, the metrics, or the stocks where the model has none.
        seed, engine, start, stop, dt, save_every, method, initial, plain
            As in `run`.
        workers : int, optional
            The number of threads; by default, one for each core. Results do not depend on it.
        client : distributed.Client or str, optional
            A Dask client, or its address, to do the work.
        store : path, optional
            A Zarr folder for the results, which are then read lazily. An interrupted sweep resumes.

        Returns
        -------
        xarray.Dataset
            With a dimension for each name of a grid, or `run` for a table; then `rep` and `time`.

        Raises
        ------
        ModelError
            If the model cannot run, or a name or a value does not fit it.
        Error
            If the result would not fit in memory.

        Examples
        --------
        >>> m = sd.Model("tank", stop=3)
        >>> level = m.stock("level", 0, rate=m.param("inflow", 2, range=(0, 10)))
        >>> m.sweep({"inflow": [1, 2, 5]})["level"].sel(time=3).values.tolist()
        [3.0, 6.0, 15.0]
        """
        clock = _clock(start, stop, dt, save_every, method)
        if hasattr(params, "columns"):
            check_row_numbers(self._runner, params)
        runner, params, points = self._starting(initial, params, design, seed, clock)
        batch = runner.plan(
            {} if points is None else points,
            reps=reps,
            params=params,
            outputs=outputs,
            seed=seed,
            engine=engine,
            clock=clock,
        )
        if store is None and client is None:
            results = batch.compute(workers)
        else:
            from sdflow.batch.distributed.sweep import elsewhere

            results = elsewhere(batch, store, client, workers, plain)
        return results.dataset() if isinstance(results, Results) and not plain else results

    def start(
        self,
        params: Params | None = None,
        *,
        controls: Names = (),
        design: Design = None,
        reps: int | None = None,
        outputs: Names | None = None,
        seed: int = 0,
        engine: Engine = "auto",
        start: float | None = None,
        stop: float | None = None,
        dt: float | None = None,
        save_every: float | None = None,
        method: Method | None = None,
        initial: Initial = None,
    ) -> Simulation:
        """Pause a run, or a batch of runs, at its start, so as to step, read and steer it.

        Parameters
        ----------
        params, outputs, seed, engine, start, stop, dt, save_every, method, initial
            As in `run`. Any parameter can be set again on the way.
        controls : str or list of str
            Computed variables that may be held at values on the way, and lookups that will change.
        design, reps : optional
            As in `sweep`, for a batch.

        Returns
        -------
        Simulation

        Raises
        ------
        ModelError
            As in `run`.

        Examples
        --------
        >>> m = sd.Model("tank", stop=3)
        >>> level = m.stock("level", 0, rate=m.param("inflow", 2, range=(0, 10)))
        >>> game = m.start()
        >>> game.step(2)
        >>> float(game["level"])
        4.0
        """
        from sdflow.batch.simulation import Simulation

        clock = _clock(start, stop, dt, save_every, method)
        runner, params, points = self._starting(initial, params, design, seed, clock)
        batch = runner.plan(
            points,
            reps=reps,
            params=params,
            outputs=self._runner.everything if outputs is None else outputs,
            seed=seed,
            engine=engine,
            clock=clock,
            controls=listed(controls),
        )
        return Simulation(batch)

    def sample(
        self, vary: Ranges, n: int, *, method: Sampling = "lhs", seed: int = 0
    ) -> pd.DataFrame:
        """Draw a Monte Carlo design for `sweep`.

        Parameters
        ----------
        vary : str, list or dict
            Parameters, to be spread over the model's own ranges; or for each (low, high), (low,
            high, step), a distribution from scipy.stats, `Categories`, a list of tables or a dict
            of named ones.
        n : int
            The number of points.
        method : {"lhs", "sobol", "random"}
            "lhs" is a Latin hypercube.
        seed : int

        Returns
        -------
        pandas.DataFrame
            A row for each point, and a column for each parameter.

        Raises
        ------
        ModelError
            If a name is unknown, or has no range.

        Examples
        --------
        >>> m = sd.Model("tank", stop=3)
        >>> level = m.stock("level", 0, rate=m.param("inflow", 2, range=(0, 10)))
        >>> m.sweep(m.sample({"inflow": (1, 3)}, 100))["level"].sizes["run"]
        100
        """
        from sdflow.analysis.sampling import sample

        return sample(self._runner, vary, n, method, seed)

    def sensitivity(
        self,
        vary: Ranges | None = None,
        *,
        outputs: Names | None = None,
        method: SensitivityMethod = "tornado",
        n: int | None = None,
        spread: float = 0.1,
        over_time: bool = False,
        reps: int | None = None,
        params: Params | None = None,
        seed: int = 0,
        engine: Engine = "auto",
        workers: int | None = None,
        start: float | None = None,
        stop: float | None = None,
        dt: float | None = None,
        save_every: float | None = None,
        integration: Method | None = None,
    ) -> xr.Dataset:
        """Measure how much each parameter moves the outputs.

        Parameters
        ----------
        vary : str, list or dict, optional
            As in `sample`. By default, every constant that does not just convert units.
        outputs : str or list of str, optional
            By default, the metrics, or else the stocks.
        method : {"tornado", "morris", "sobol"}
        n : int, optional
            Morris's trajectories (by default 20), or Sobol's base points (by default 1024).
        spread : float
            The share of its value by which a parameter without a range moves to either side.
        over_time : bool
            Whether to measure at every saved time, and not only at the last.
        reps, params, seed, engine, workers
            As in `sweep`.
        start, stop, dt, save_every, integration
            As in `run`, which calls the last one `method`.

        Returns
        -------
        xarray.Dataset
            The method's measures over `parameter`. `plot` draws it.

        Raises
        ------
        ModelError
            If a name is unknown, or a parameter cannot be moved.

        Examples
        --------
        >>> m = sd.Model("tank", stop=3)
        >>> level = m.stock("level", 0, rate=m.param("inflow", 2, range=(0, 10)))
        >>> round(m.sensitivity(spread=0.5)["swing"].item(), 9)
        6.0
        """
        from sdflow.analysis.sensitivity.methods import sensitivity

        runner, params = self._runner.clocked(
            _clock(start, stop, dt, save_every, integration), params
        )
        given = Conditions(params, reps, seed, engine, workers)
        return sensitivity(runner, outputs, vary, given, method, n, spread, over_time)

    def calibrate(
        self,
        vary: Ranges | None = None,
        observed: Any = None,
        *,
        errors: ErrorKind | Mapping[Any, ErrorKind] | None = None,
        spread: Any = None,
        autocorrelated: bool | Mapping[Any, bool] = False,
        profile: bool = False,
        draws: int | None = None,
        holdout: float | None = None,
        likelihood: Any = None,
        control: files.PathLike | None = None,
        payoff: files.PathLike | None = None,
        weights: Params | None = None,
        starts: int = 1,
        method: FitMethod = "local",
        reps: int | None = None,
        params: Params | None = None,
        seed: int = 0,
        engine: Engine = "auto",
        workers: int | None = None,
        start: float | None = None,
        stop: float | None = None,
        dt: float | None = None,
        save_every: float | None = None,
        integration: Method | None = None,
    ) -> Calibration:
        """Fit parameters to observed series, and give the estimates' uncertainty.

        Parameters
        ----------
        vary : str, list or dict of ranges and distributions
            What to fit. A range is a bound and a flat prior; a scipy distribution is a prior.
        observed : path, DataFrame, Dataset or Data
            Series that are named after variables. A `payoff` or a `likelihood` may need none.
        errors : str or dict, optional
            "normal", "lognormal", "poisson", "negative binomial" or "student", for all series or
            by name. By default the fit is by weighted least squares.
        spread : number, distribution or dict, optional
            The errors' size, or its prior. By default it is estimated.
        autocorrelated : bool or dict
            Whether errors are autocorrelated, each keeping a share of the one before: AR(1).
        profile : bool
            Whether to find the intervals by profile likelihood, and not by linearising.
        draws : int, optional
            How many draws of the posterior to take.
        holdout : float, optional
            Fit up to this time, and score the forecast of the rest.
        likelihood : str, optional
            A metric, or a variable at the final time, that is a log likelihood. It adds to that
            of any observed series.
        control, payoff : path, optional
            Vensim's .voc file in place of `vary`, and its .vpd file of comparisons and weights.
        weights : dict, optional
            By series: one over the size of its errors, "relative", or 0 to leave it out.
        starts : int
            How many points to descend from, beside the brief search for other optima.
        method : {"local", "global"}
            "global" first searches the whole ranges.
        reps, params, seed, engine, workers
            As in `sweep`.
        start, stop, dt, save_every, integration
            As in `run`, which calls the last one `method`.

        Returns
        -------
        Calibration

        Raises
        ------
        DataError
            If the observations, or Vensim's files, cannot be used.

        Examples
        --------
        >>> m = sd.Model(stop=3)
        >>> tank = m.stock("tank", 0, rate=m.param("inflow", 1))
        >>> fit = m.calibrate("inflow", {"time": [1, 2, 3], "tank": [2, 4, 6]})
        >>> round(fit.params["inflow"], 6)
        2.0
        """
        from sdflow.analysis.calibration.calibrate import FitOptions, calibrate
        from sdflow.analysis.vensim_projects import check_skipped, read_control, read_payoff

        runner, params = self._runner.clocked(
            _clock(start, stop, dt, save_every, integration), params
        )
        project = read_control(runner, control, vary, params)
        how: dict[str, Any] = dict(project.search, likelihood=likelihood, is_discrete=bool(control))
        if goal := read_payoff(runner, payoff, compares=True) if payoff else None:
            if likelihood is not None:
                raise Error("give either a payoff or a likelihood; a *PF line can add one")
            runner = goal.runner
            how |= {"likelihood": goal.total, "comparisons": goal.comparisons}
        own = {
            "errors": errors,
            "weights": weights or None,
            "draws": draws,
            "starts": starts if starts != 1 else None,
        }
        how |= {name: value for name, value in own.items() if value is not None}
        options = FitOptions(
            method=method,
            spread=spread,
            autocorrelated=autocorrelated,
            profile=profile,
            holdout=holdout,
            **how,
        )
        given = Conditions(project.params, reps, seed, engine, workers)
        found = calibrate(runner, observed, project.vary, given, options)
        if goal:
            check_skipped(goal, project.vary, found.params, given)
        return found

    def optimize(
        self,
        vary: Ranges | None = None,
        *,
        control: files.PathLike | None = None,
        payoff: files.PathLike | None = None,
        minimize: Names | None = None,
        maximize: Names | None = None,
        subject_to: str | Iterable[str] = (),
        futures: Design | Calibration = None,
        statistic: str | float | Mapping[Any, str | float] | None = None,
        holdout: float | None = None,
        reps: int | None = None,
        params: Params | None = None,
        seed: int = 0,
        engine: Engine = "auto",
        workers: int | None = None,
        start: float | None = None,
        stop: float | None = None,
        dt: float | None = None,
        save_every: float | None = None,
        method: Method | None = None,
    ) -> Optimum:
        """Find the best parameter values for one goal, or the Pareto front between several.

        Parameters
        ----------
        vary : str, list or dict
            Ranges, as in `sample`. (low, high, 1) keeps to whole numbers.
        control, payoff : path, optional
            Vensim's .voc file in place of `vary`, and its policy payoff as a goal to maximize.
        minimize, maximize : str or list of str, optional
            Metrics, variables at the final time, or summaries over time such as "max(backlog)" and
            "mean(price, 2030, 2050)".
        subject_to : str or list of str
            Constraints on any of those, such as "afr >= 99.5".
        futures : DataFrame, path, dict or Calibration, optional
            The futures that every policy meets: a design as in `sweep`, or a posterior's draws.
        statistic : str, float or dict, optional
            How the futures are summed up: "mean" (the default), "worst", "regret", or a share such
            as 0.9 for the result that nine futures in ten reach or beat. A dict has one for each
            name or constraint, and under "*" one for the others.
        holdout : float, optional
            The share of the futures that is kept out of the search, to test the winner. By default
            0.3, or none of fewer than 50.
        reps : int, optional
            With noise, each point is the mean of so many replications; by default, 32. The best
            point is then run again on new seeds. Of 50 futures or more, each has one by default.
        params, seed, engine, workers, start, stop, dt, save_every, method
            As in `sweep`.

        Returns
        -------
        Optimum

        Raises
        ------
        Error
            If there is no goal, or a name, a range or a constraint cannot be used. Also if the goal
            is flat, or :NA: swamps it.

        Examples
        --------
        >>> m = sd.Model("tank", stop=3)
        >>> level = m.stock("level", 0, rate=m.param("inflow", 2, range=(0, 10)))
        >>> best = m.optimize({"inflow": (0, 10, 1)}, maximize="level", subject_to="level <= 20")
        >>> float(best.params["inflow"])
        6.0
        """
        from sdflow.analysis.optimisation.goals import Question
        from sdflow.analysis.optimisation.optimize import optimize
        from sdflow.analysis.vensim_projects import check_skipped, read_control, read_payoff

        runner, fixed = self._runner.clocked(_clock(start, stop, dt, save_every, method), params)
        if hasattr(vary, "columns"):
            raise Error("vary names the parameters to search; give a table of futures as futures=")
        check_row_numbers(runner, params)
        project = read_control(runner, control, vary, fixed)
        if "draws" in project.search:
            raise Error(f"{control}: :OPTIMIZER=MCMC samples a posterior, which calibrate does")
        if goal := read_payoff(runner, payoff, compares=False) if payoff else None:
            runner = goal.runner
            maximize = [str(goal.total), *listed(() if maximize is None else maximize)]
        given = Conditions(project.params, reps, seed, engine, workers)
        asked = Question(minimize, maximize, subject_to, futures, statistic, holdout)
        found = optimize(runner, project.vary, given, asked)
        vendors = {"control": control, "payoff": payoff}
        found.settings.update({name: str(path) for name, path in vendors.items() if path})
        if goal:
            check_skipped(goal, project.vary, found.params, given)
        return found

    @deep_recursion
    def check(
        self,
        params: Params | None = None,
        *,
        strict: bool = False,
        run: bool = True,
        extremes: bool = False,
        start: float | None = None,
        stop: float | None = None,
        dt: float | None = None,
        save_every: float | None = None,
        method: Method | None = None,
    ) -> CheckReport:
        """Find all of the model's errors at once, and warn of what may be wrong, such as units.

        Parameters
        ----------
        params, start, stop, dt, save_every, method
            As in `run`.
        strict : bool
            Whether units that disagree are errors.
        run : bool
            Whether to make trial runs, which look for values that are not finite, values and
            lookups that go out of range, and results that depend on the time step.
        extremes : bool
            Whether to run each parameter at the ends of its range, or else at 0 and ten times its
            value, and to warn of what then turns NaN, explodes or takes a stock below zero.

        Returns
        -------
        CheckReport

        Examples
        --------
        >>> m = sd.Model("tank", stop=3)
        >>> level = m.stock("level", 0, rate=m.param("inflow", 2, range=(0, 10)))
        >>> m.check().ok
        True
        """
        from sdflow.analysis.checks.report import check

        clock = _clock(start, stop, dt, save_every, method)
        return check(self._runner, params, clock, strict, run, extremes)

    @deep_recursion
    def diagram(
        self,
        view: str | None = None,
        *,
        around: str | dsl.Variable | None = None,
        loop: Any = None,
        hidden: bool = False,
    ) -> Diagram:
        """Draw one of the model's views, or one variable's causes and uses.

        Parameters
        ----------
        view : str, optional
            A view's name or number. By default, the first that has stocks.
        around : str, optional
            A variable to draw between its causes and its uses.
        loop : str, optional
            A feedback loop to mark, as its `path` from `loops`.
        hidden : bool
            Whether to draw Vensim's hidden levels too.

        Returns
        -------
        Diagram

        Raises
        ------
        ModelError
            If the model has no such view or variable.

        Examples
        --------
        >>> m = sd.Model("tank", stop=3)
        >>> level = m.stock("level", 0, rate=m.param("inflow", 2, range=(0, 10)))
        >>> m.diagram().save("tank.svg")
        """
        from sdflow.diagram import Diagram

        name = None if around is None else find_target(self._definition, around).variable.name
        path = () if loop is None else str(getattr(loop, "values", loop)).split(" -> ")
        marked = [find_target(self._definition, each).variable.name for each in path]
        return Diagram(self._definition, view=view, around=name, loop=marked, hidden=hidden)

    @property
    def views(self) -> list[str]:
        """The titles of the views that `view` opens."""
        from sdflow.diagram import ModelViews

        views = ModelViews(self._definition, panels=True, empty=True)
        return [title for title in views.contents if not views.is_interface(title)]

    def view(self, name: str | None = None, *, new: bool = False, module: str = "") -> Sketch:
        """Open one of the model's views, to draw on it.

        What was laid out automatically keeps its places from now on, and is saved with them.

        Parameters
        ----------
        name : str, optional
            Its title or number. By default, the first that has stocks.
        new : bool
            Whether to add an empty view of this name.
        module : str
            The Stella module that a new view belongs to.

        Returns
        -------
        Sketch

        Raises
        ------
        ModelError
            If the model has no such view, or a new view's name is taken.

        Examples
        --------
        >>> m = sd.Model("tank", stop=3)
        >>> level = m.stock("level", 0, rate=m.param("inflow", 2, range=(0, 10)))
        >>> m.view().move("inflow", by=(0, 40))
        """
        from sdflow.diagram import Sketch

        return Sketch(self._draft, name, new=new, module=module)

    @deep_recursion
    def publish(
        self,
        path: files.PathLike,
        *,
        title: str | None = None,
        introduction: str | None = None,
        parameters: Any = None,
        outputs: Any = None,
        scenarios: Mapping[str, Params] | None = None,
        observed: Any = None,
        view: str | int | None = None,
        start: float | None = None,
        stop: float | None = None,
        dt: float | None = None,
        save_every: float | None = None,
        method: Method | None = None,
    ) -> None:
        """Save the explorer as one HTML file, which runs the model with no server or network.

        Parameters
        ----------
        path : path
            A name that ends in .html.
        title, introduction : str, optional
            The page's heading, and plain text to stand above the sliders.
        parameters : list of str, optional
            Those that the reader may set. By default, all.
        outputs : list of str, optional
            The variables to chart, and the metrics to show. By default, all can be.
        scenarios : dict, optional
            Names, each with its `params`.
        observed : path, DataFrame, Dataset or a list of them, optional
            Data or saved runs to lay over the charts.
        view : str or int, optional
            The view to open on, or a page of a Stella interface, by name or number.
        start, stop, dt, save_every, method
            As in `run`.

        Raises
        ------
        ModelError
            If the model or a scenario cannot run, its time step changes, or a name is unknown.

        Examples
        --------
        >>> m = sd.load("automotive")
        >>> m.publish("parts.html", parameters=["damping factor"], outputs=["in stock", "afr"])
        """
        from sdflow.explorer.publishing.page import published

        checked_ending(path, (".html", ".htm"), "a published page")
        files.check_writable(path)
        choices = title, introduction, parameters, outputs, scenarios, observed, view
        runner, _ = self._runner.clocked(_clock(start, stop, dt, save_every, method))
        files.write_text(path, published(runner.definition, *choices))

    @deep_recursion
    def explore(
        self,
        *,
        title: str | None = None,
        introduction: str | None = None,
        parameters: Any = None,
        outputs: Any = None,
        scenarios: Mapping[str, Params] | None = None,
        observed: Any = None,
        view: str | int | None = None,
        height: int = 720,
        start: float | None = None,
        stop: float | None = None,
        dt: float | None = None,
        save_every: float | None = None,
        method: Method | None = None,
    ) -> Page:
        """The explorer, for a notebook to show. It needs no server, and is saved with the notebook.

        Parameters
        ----------
        title, introduction, parameters, outputs, scenarios, observed, view
            As in `publish`.
        start, stop, dt, save_every, method
            As in `run`.
        height : int
            In pixels.

        Returns
        -------
        Page
            Make it a cell's last line, or pass it to `display`.

        Raises
        ------
        ModelError
            As in `publish`.

        Examples
        --------
        >>> page = sd.load("automotive").explore(parameters=["damping factor"])
        """
        from sdflow.explorer.publishing.page import Page, published

        choices = title, introduction, parameters, outputs, scenarios, observed, view
        height = whole_number("height", height, least=100)
        runner, _ = self._runner.clocked(_clock(start, stop, dt, save_every, method))
        return Page(published(runner.definition, *choices), height)

    @deep_recursion
    def loops(
        self,
        params: Params | None = None,
        *,
        design: Design = None,
        reps: int | None = None,
        most: int = 200,
        seed: int = 0,
        engine: Engine = "auto",
        start: float | None = None,
        stop: float | None = None,
        dt: float | None = None,
        save_every: float | None = None,
        method: Method | None = None,
    ) -> xr.Dataset:
        """Score the feedback loops over time, by the method Loops That Matter.

        Parameters
        ----------
        params, seed, engine, start, stop, dt, save_every, method
            As in `run`.
        design, reps : optional
            As in `sweep`, to score the same loops in many runs.
        most : int
            The number of loops to keep.

        Returns
        -------
        xarray.Dataset
            `score` is each loop's share of the behaviour, from -1 to 1, with the most important
            loop first. Its coordinates are `path`, `polarity` (R, B or ?) and `partition`.
            `link_score` has the coordinates `cause` and `effect`. The attribute `complete` says
            whether these are all of the model's loops. The coordinate `scored` is False for a loop
            that acts but cannot be scored, as through a periodic review; a warning names it.
            `shortened` counts the very large partitions that got a shorter search.

        Raises
        ------
        ModelError
            If the model cannot run, or its time step changes.

        Examples
        --------
        >>> loops = sd.load("automotive").loops(stop=50)
        >>> leading = abs(loops["score"]).mean("time").idxmax("loop")
        """
        from sdflow.analysis.feedback.dominance import loops

        clock = _clock(start, stop, dt, save_every, method)
        batch = self._runner.plan(
            self._design(design), reps=reps, params=params, seed=seed, engine=engine, clock=clock
        )
        return loops(batch, whole_number("most", most, least=1))

    def equilibrium(
        self,
        params: Params | None = None,
        *,
        at: float | None = None,
        solve_for: Names | Mapping[Any, Names] | None = None,
        near: Params | None = None,
        seed: int = 0,
        start: float | None = None,
        stop: float | None = None,
        dt: float | None = None,
        save_every: float | None = None,
        method: Method | None = None,
    ) -> Equilibrium:
        """Find the values at which nothing changes, with the inputs held and noise at its centre.

        Parameters
        ----------
        params, seed, start, stop, dt, save_every, method
            As in `run`. The seed serves only random initial values.
        at : float, optional
            The time as at which the inputs are held; by default, the start.
        solve_for : str, list or dict, optional
            Parameters to find, so that stocks keep their initial values. A dict names the stock
            for each. Otherwise it is the stocks that `params` sets, or else all of them.
        near : dict, optional
            Values of stocks to search from. Without it, of several equilibria the one is found
            that the run leads to.

        Returns
        -------
        Equilibrium

        Raises
        ------
        ModelError
            If none is found, naming the stocks that keep moving; or if the model is too large.

        Examples
        --------
        >>> m = sd.Model("staff", stop=3)
        >>> staff = m.stock("staff", 50, rate=m.param("hiring", 2) - m["staff"] / 10)
        >>> round(m.equilibrium()["staff"], 6)
        20.0
        >>> round(m.equilibrium(solve_for="hiring")["hiring"], 6)
        5.0
        """
        from sdflow.analysis.stability.equilibrium import equilibrium

        runner, params = self._runner.clocked(_clock(start, stop, dt, save_every, method), params)
        return equilibrium(runner, params, at, solve_for, near, seed)

    def stability(
        self,
        params: Params | None = None,
        *,
        at: float | Iterable[float] | Equilibrium | None = None,
        design: Design = None,
        input: str | dsl.Variable | None = None,
        output: str | dsl.Variable | None = None,
        periods: Iterable[float] | None = None,
        modes: int = 10,
        edges: bool = False,
        seed: int = 0,
        engine: Engine = "auto",
        start: float | None = None,
        stop: float | None = None,
        dt: float | None = None,
        save_every: float | None = None,
        method: Method | None = None,
    ) -> xr.Dataset:
        """Find how small disturbances grow, die away and swing: the modes of the linearised step.

        Parameters
        ----------
        params, seed, engine, start, stop, dt, save_every, method
            As in `run`. The seed and the engine serve the run that `at` reads.
        at : float, list of float or Equilibrium, optional
            Times of the run, or an equilibrium. By default, the one that `equilibrium` finds.
        design : optional
            As in `sweep`.
        input, output : str, optional
            Two variables, for the gain from a disturbance of the one to the other.
        periods : list of float, optional
            The periods of the input at which to give the gain.
        modes : int
            The most modes to keep.
        edges : bool
            Whether to find where stability and overshoot end, along a design of one parameter.

        Returns
        -------
        xarray.Dataset
            `growth`, `period` and `damping ratio` over `mode`, the least damped first, and any
            `doubt` in words. A single point has `participation` by `stock`, and `growth
            sensitivity` and `period sensitivity` by `parameter`. An input and an output add `gain`
            and `variance ratio`. `plot` draws it.

        Raises
        ------
        ModelError
            If a single point has no equilibrium, or the model is too large.

        Examples
        --------
        >>> found = sd.load("automotive").stability()
        >>> round(found["growth"].item(0), 6), round(found["period"].item(0), 1)
        (-0.004158, 305.8)
        """
        from sdflow.analysis.stability.analysis import Question, stability

        runner, params = self._runner.clocked(_clock(start, stop, dt, save_every, method), params)
        question = Question(
            at, input, output, periods, whole_number("modes", modes, least=1), edges
        )
        return stability(runner, params, self._design(design), question, seed=seed, engine=engine)

    @property
    def variables(self) -> pd.DataFrame:
        """A DataFrame of each variable's kind, value, equation, unit, range, view and so on."""
        from sdflow.analysis.description import variables

        return variables(self._definition)

    @property
    def graphs(self) -> list[Graph]:
        """The author's graphs. Each has a `title`, and `lines` that each have a `name`."""
        return authors_graphs(self._definition)

    @property
    def summary(self) -> dict[str, str]:
        """The model's name, clock, counts, dimensions and data files, as text."""
        from sdflow.analysis.description import summary

        return summary(self._definition)

    @deep_recursion
    def document(self, path: files.PathLike) -> None:
        """Write out the whole model for a reader.

        Parameters
        ----------
        path : path
            A name that ends in .html, for diagrams and equations, or in .xlsx or .csv for a table.

        Examples
        --------
        >>> sd.load("rush").document("rush.csv")
        """
        from sdflow.analysis.description import document
        from sdflow.formats.tables import write_table

        if str(path) != "-" and checked_ending(path, (".html", *TABLES), "a document") == ".html":
            files.write_text(path, document(self._definition))
        else:
            write_table(self.variables, path)

    def copy(self) -> Self:
        """Copy the model, so that one can be changed and the other kept.

        Returns
        -------
        Model

        Examples
        --------
        >>> m = sd.Model("tank", stop=3)
        >>> level = m.stock("level", 0, rate=m.param("inflow", 2, range=(0, 10)))
        >>> twin = m.copy()
        >>> extra = twin.aux("double", 2 * twin["level"])
        >>> "double" in m
        False
        """
        return self.__deepcopy__({})

    def _repr_html_(self) -> str:
        from sdflow.analysis.description import card

        return card(self._definition)

    @property
    def main_outputs(self) -> list[str]:
        """The stocks, or whatever is computed if there is none, and then the metrics."""
        return list(dict.fromkeys([*self._runner.main_variables(), *self._runner.named("metric")]))

    def script(
        self,
        params: Params | None = None,
        *,
        outputs: Names | None = None,
        seed: int = 0,
        start: float | None = None,
        stop: float | None = None,
        dt: float | None = None,
        save_every: float | None = None,
        method: Method | None = None,
    ) -> str:
        """Write out one run as a Python script that needs only NumPy.

        Parameters
        ----------
        params, outputs, seed, start, stop, dt, save_every, method
            As in `run`.

        Returns
        -------
        str

        Raises
        ------
        ModelError
            As in `run`.

        Examples
        --------
        >>> m = sd.Model("tank", stop=3)
        >>> level = m.stock("level", 0, rate=m.param("inflow", 2, range=(0, 10)))
        >>> "import numpy" in m.script()
        True
        """
        runner, params = self._runner.clocked(_clock(start, stop, dt, save_every, method), params)
        return runner.plan(None, params=params, outputs=outputs, seed=seed, engine="numpy").source()

    @deep_recursion
    def save(self, path: files.PathLike, *, params: Params | None = None) -> None:
        """Save the model for Vensim, for Stella or as Python.

        In the format that it was loaded from, all that was not edited keeps its bytes.

        Parameters
        ----------
        path : path
            A name that ends in .mdl, .xmile, .stmx or .py.
        params : dict, optional
            Values to write in place of the model's own, as in `run`. The model does not change.

        Raises
        ------
        ModelError
            If the model uses something that the format cannot express. No file is written then.
        Error
            If the file is the model's own, and has changed since it was read.

        Examples
        --------
        >>> m = sd.Model("tank", stop=3)
        >>> level = m.stock("level", 0, rate=m.param("inflow", 2, range=(0, 10)))
        >>> m.save("tank.mdl")
        >>> sd.load("tank.mdl").run()["level"].values.tolist()
        [0.0, 2.0, 4.0, 6.0]
        """
        definition = self._definition
        writer = READERS[checked_ending(path, languages.savable_endings(definition), "a model")]
        is_spliced = languages.can_splice(definition, writer)
        files.check_writable(path)
        if params is not None:
            definition = with_defaults(definition, params)
        if definition.drawn:  # first, as its arrows follow what unfinished texts name
            from sdflow.diagram.views import pinned

            definition = pinned(definition)
        if writer != "python":
            definition = unfinished.noted(definition, causes=writer == "vensim")
        definition = noise.noted(definition)
        if writer == "vensim" and (is_spliced or definition.drawn or self.unfinished):  # no export
            definition = import_module("sdflow.formats.vensim.editing.limits").noted(definition)
        if definition.drawn:
            definition = replace(
                definition, drawn=replace(definition.drawn, variables=definition.variables)
            )
        if is_spliced:
            from sdflow.diagram.layout.edits import with_edited_views
            from sdflow.formats.splicing import saving

            saving.save(with_edited_views(definition), files.as_path(path), self._draft.written)
            return
        if writer != "python":
            from sdflow.diagram import laid_out
            from sdflow.formats.splicing import saving

            saving.warn_if_own(definition, files.as_path(path))
            definition = laid_out(definition)
        files.write_text(path, import_module(f"sdflow.formats.{writer}").write(definition))
        import_module("sdflow.formats.losses").warn_of_losses(self._definition, writer, path)

    def __repr__(self) -> str:
        return f"<sdflow.Model '{self.name}'>"

    def __getstate__(self) -> dict[str, Any]:
        # The definition goes first, because it pickles its equations without recursing.
        return {"_pickled_first": self._definition, **vars(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state.pop("_pickled_first", None)
        vars(self).update(state)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        # Copying part by part would overflow the stack on an equation nested to the limit.
        twin: Self = pickle.loads(pickle.dumps(self))
        return twin

    def _starting(
        self, initial: Any, params: Any, design: Any, seed: int, clock: dict[str, Any]
    ) -> tuple[Runner, Any, Any]:
        is_result = "time" in getattr(initial, "dims", ())
        if initial is None or (
            hasattr(initial, "items") and not (is_result or hasattr(initial, "_state"))
        ):
            return *self._runner.starting(initial, params), self._design(design)
        from sdflow.analysis.stability.starting import starting

        return starting(self._runner, initial, params, self._design(design), seed, clock)

    def _design(self, design: Any) -> Any:
        if not isinstance(design, str | os.PathLike):
            return design
        from sdflow.analysis.design_files import design_from_file

        return design_from_file(self._definition, design)

    @property
    def _runner(self) -> Runner:
        definition, runner = self._definition, self._cached_runner
        if runner is None or runner.definition is not definition:
            is_kept = runner is not None and definition.is_redrawing_of(runner.definition)
            runner = runner.redrawn(definition) if runner and is_kept else Runner(definition)
            self._cached_runner = runner
        return runner
