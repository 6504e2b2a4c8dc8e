"""The tags and attributes that are read, and those that cannot change a run. Others are refused."""

from __future__ import annotations

import re
from collections.abc import Iterator

from sdflow.errors import Problem
from sdflow.formats.xmile.document import Document, Tag, option

_VARIABLE = "@name @access eqn init_eqn dimensions element gf non_negative event_poster to from"
_MEMBERS = "stock flow aux gf group module"
_READ = {
    parent: frozenset(children.split())
    for parent, children in {
        "xmile": "header sim_specs model macro dimensions behavior data controls model_units",
        "header": "options smile",
        "sim_specs": (
            "@method @time_units @save_interval @saveper @instantaneous_flows start stop dt run"
        ),
        "start": "",
        "stop": "",
        "dt": "@reciprocal",
        "behavior": "non_negative stock flow",
        "dimensions": "dim",
        "dim": "@size @marked_a2a elem",
        "elem": "",
        "data": "import",
        "import": (
            "@resource @url @enabled @frequency @orientation @worksheet @type @overwrite"
            " @timevarying"
        ),
        "controls": "control",
        "control": "@value @priority @type gf",
        "model": f"@run @resource variables sim_specs behavior {_MEMBERS}",
        "macro": f"@namespace parm eqn variables sim_specs {_MEMBERS}",
        "variables": _MEMBERS,
        "module": "@url @resource @model_name connect connect2",
        "stock": f"{_VARIABLE} inflow outflow conveyor queue oven",
        "flow": (
            f"{_VARIABLE} @leak_start @leak_end @spreadflow leak leak_integers distrib_eq"
            f" multiplier overflow purge"
        ),
        "aux": f"{_VARIABLE} @kind",
        "element": (
            "@subscript eqn init_eqn gf non_negative inflow outflow conveyor queue oven leak"
        ),
        "eqn": "",
        "gf": "@type @discrete xpts ypts xscale yscale dimensions element",
        "conveyor": (
            "@discrete @exponential_leak @fifo @force_leak_fraction @one_at_a_time"
            " @batch_integrity len capacity in_limit sample arrest"
        ),
        "oven": "@one_at_a_time @batch_integrity cook_time capacity fill_time clean_time arrest",
        "queue": "",
    }.items()
}

_HARMLESS = re.compile(
    r"""(?x)
    # what a thing is called, and how it is described or drawn
      @?(name|display_name|label\w*|doc|caption|units?|derived_units|uuid|uid|id|image|icon|mathml)
    | @(x|y|width|height|color|background|z_index|padding|(font|text|border|vertical_text)_\w+)
    | @?(display|views?|style|interface|format|default_format|scale|range|shape|pts|alias|connector)
    | @?(time_formats|number_format_extenders|\w*prefs|stor(y|ies)\w*|templates?|iframe)
    # who wrote the file
    | @(version|level|lang|schemaLocation) | vendor | product | version | author | affiliation
    | client | copyright | contact | created | modified | ai_\w+ | @ai_\w+
    # how Stella classes a variable, whose equation still says all
    | @(autocreated|autoexport|flow_concept|throughput|timestamped) | delay_aux | summing
    | placeholder | dependencies | extra_collection_variables | user_controlled
    # pacing, games, checks, exports and analyses, which leave a plain run as it is
    | @(simulation_delay|sim_duration|pause\w*|run_prefix|restore_on_start|play_start|\w+_mode)
    | @(ignore_module_errors|strict_units|loop_\w+|unit_\w+) | (named_)?loops? | loop_\w+
    | multiplayer_settings | export | data_manager | (sensi|optimizer|payoff)_specs(_list)?
    """
)


def unknown_parts(document: Document) -> Iterator[Problem]:
    """The first use of each tag or attribute that is neither read nor known to be harmless."""
    seen: set[tuple[str, str]] = set()
    pending: list[Tag] = [document.root]
    for tag in pending:
        parent = str(tag.tag)
        parts = [(f"@{str(key).rpartition('}')[2]}", tag) for key in tag.keys()]  # noqa: SIM118
        read = _READ[parent]
        for name, part in parts + [(str(child.tag), child) for child in tag]:
            if name in read:
                if name in _READ and (len(part) or part.keys()):
                    pending.append(part)
            elif (parent, name) not in seen:
                seen.add((parent, name))
                if _HARMLESS.fullmatch(name):
                    continue
                what = f"the attribute {name[1:]}" if part is tag else f"<{name}>"
                message = (
                    f"{what} in <{parent}> is not supported, and may change the results; if it"
                    f" does not, delete it"
                )
                yield Problem(message, document.locate(part), option(tag, "name") or None)
