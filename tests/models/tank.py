"""Builds tank.c into an FMU. The functions that it has no use for return an error."""

import re
import shutil
import subprocess
import sys
import tempfile
import zipfile
from functools import cache
from pathlib import Path

import fmpy
import pytest

needs_compiler = pytest.mark.skipif(not shutil.which("cc") or sys.platform == "win32", reason="it needs cc")
VARIABLES = [
    ("level", 'causality="output" initial="calculated"', ""),
    ("der(level)", "", 'derivative="%d"'),
    ("rate", 'causality="parameter" variability="fixed"', 'start="1"'),
    ("tank.start", 'causality="parameter" variability="fixed"', 'start="1"'),
    ("fault", 'causality="parameter" variability="fixed"', 'start="0"'),
    ("instances", 'causality="output"', ""),
    ("time", 'causality="independent"', ""),
]


@cache
def _library():
    with tempfile.TemporaryDirectory() as folder:
        source, headers = Path(__file__).with_suffix(".c"), Path(fmpy.__file__).with_name("c-code").glob("*Functions.h")
        names = {
            name
            for path in headers
            for name in re.findall(r"#define (fmi[23][A-Z]\w+) +fmi\dFullName", path.read_text())
        }
        Path(folder, "rest.c").write_text(
            "".join(f"__attribute__((weak)) int {name}(void) {{ return 3; }}\n" for name in names)
        )
        subprocess.run(["cc", "-shared", "-fPIC", source, "rest.c", "-o", "tank", "-lm"], check=True, cwd=folder)
        return Path(folder, "tank").read_bytes()


def build(version=2, kind="CoSimulation", platform=None):
    if version == 2:
        head, structure = 'guid="1"', '<Derivatives><Unknown index="2"/></Derivatives>'
        form = '<ScalarVariable name="{}" valueReference="{}" {}><Real {}/></ScalarVariable>'
    else:
        head, structure = 'instantiationToken="1"', '<ContinuousStateDerivative valueReference="1"/>'
        form = '<Float64 name="{}" valueReference="{}" {} {}/>'
    variables = [
        form.format(name, i, role, more.replace("%d", str(3 - version)))
        for i, (name, role, more) in enumerate(VARIABLES)
    ]
    platform = platform or (fmpy.platform if version == 2 else fmpy.platform_tuple)
    with zipfile.ZipFile("tank.fmu", "w") as archive:
        archive.writestr(
            f"binaries/{platform}/tank{'.dll' if 'win' in platform[:3] else fmpy.sharedLibraryExtension}", _library()
        )
        archive.writestr(
            "modelDescription.xml",
            f'<fmiModelDescription fmiVersion="{version}.0" modelName="tank" {head}><{kind} modelIdentifier="tank"/>'
            f"<ModelVariables>{''.join(variables)}</ModelVariables>"
            f"<ModelStructure>{structure}</ModelStructure></fmiModelDescription>",
        )
