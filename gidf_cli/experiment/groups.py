"""[analyze] groups, checked and turned into components."""

from collections.abc import Mapping
from dataclasses import replace

from gidf_cli.base.errors import Faults, InputError
from gidf_cli.experiment.variables import members_of
from gidf_cli.uncertainty.inputs import Inputs


def grouped(inputs: Inputs, groups: Mapping[str, list[str]], faults: Faults) -> Inputs:
    found = dict[str, tuple[int, ...]]()
    for name, names in groups.items():
        with faults.at(f"[analyze] groups.{name}"):
            leaders = {inputs.followers.get(i, i) for i in members_of(names, inputs.layout)}
            if not (members := tuple(sorted(leaders.intersection(inputs.varying.tolist())))):
                raise InputError("none of its inputs varies. Remove it.")
            if other := next((other for other, own in found.items() if set(own) & set(members)), None):
                raise InputError(f"it shares an input with {other}. Put each input in one group.")
            if any(own == name and i not in members for i, own in zip(inputs.varying, inputs.axis_names)):
                raise InputError("an input outside it has that name. Rename the group.")
            found[name] = members
    return replace(inputs, groups=found)
