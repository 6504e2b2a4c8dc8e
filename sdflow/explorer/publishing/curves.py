"""The lookups that a published page's reader may reshape, and where their points go."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

from sdflow.batch.batch import Batch
from sdflow.batch.inputs.settings import Settings
from sdflow.batch.inputs.table_inputs import Block, TableArrays
from sdflow.batch.inputs.targets import find_target
from sdflow.compiler.input_tables import DerivedTable
from sdflow.definition import Definition, canonical, graphical
from sdflow.definition.points import jumping_later
from sdflow.errors import ModelError
from sdflow.explorer.model_version import ModelVersion
from sdflow.explorer.request import Json
from sdflow.program import Array


def reshapeable(
    version: ModelVersion, keys: Iterable[str], settings: Sequence[Mapping[str, object]]
) -> list[str]:
    """Those of some elements with tables that need no compiler, whatever their points.

    `settings` are the page's own, each of which must fit as well.
    """
    model = version.definition
    read = {owner for variable in model.variables for owner in graphical.owners(variable)}
    targets = {key: find_target(model, key) for key in keys}
    targets = {
        key: target
        for key, target in targets.items()
        if canonical(target.variable.name) not in read or _can_vary(model, key)
    }
    if not targets:
        return []
    given = Settings(model, None, {})
    changes = given.rewrite(reshaped=targets.values())
    system = version.runner.compiled(changes).system
    blocks = TableArrays(system, changes.inputs, given.own_tables).blocks
    rooms = {input.key: input.room for input in changes.inputs}

    def is_free(key: str) -> bool:
        own = targets[key].variable.name, int(targets[key].places[0]), False
        values = [params[key] for params in settings if key in params]
        return all(
            _is_plain(block) and block.array not in system.clock.inputs for block in blocks[own]
        ) and all(isinstance(v, dict) and _room_for(v["x"]) <= rooms[own] for v in values)

    return list(filter(is_free, targets))


def places_of(batch: Batch, keys: Iterable[str], starts: Mapping[Array, int]) -> Json:
    """For each element, the blocks among a page's `values` that hold its points."""
    found = {}
    for key in keys:
        target = find_target(batch.request.settings.definition, key)
        blocks = batch.inputs.tables.blocks_of(target.variable.name, target.places, False)
        found[key] = [
            {
                "start": starts[block.array] + block.rows.start,
                "room": block.array.room,
                "jumpsLater": isinstance(block.table, DerivedTable)
                and block.table.interpolation in ("linear", "extrapolate"),
            }
            for block in blocks
        ]
    return found


def _room_for(xs: Sequence[float]) -> int:
    """A jump may take a point more."""
    return 2 * len(xs) - len(set(xs))


def _can_vary(model: Definition, key: str) -> bool:
    """Whether the equations that read a graphical function can follow other points."""
    try:
        Settings(model, None, {}).rewrite(reshaped=[find_target(model, key)]).applied(model)
    except ModelError:
        return False
    return True


def _is_plain(block: Block) -> bool:
    """Whether it holds the points themselves, and not what Python works out from them."""
    changes = block.table.changes if isinstance(block.table, DerivedTable) else ()
    return not block.array.measure and changes in ((), (jumping_later,))
