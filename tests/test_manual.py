"""The manual, the help and the manual pages are true: their commands run, and none is stale."""

import json
import math
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from sklearn.gaussian_process import kernels
from support import BIN, REFERENCE, ROOT, attempt, bands, krigcli, scatter, shell

from krigcli.cli.main import COMMANDS, EXAMPLES
from krigcli.cli.manpages import pages
from krigcli.engine.covariance.expression import parse_model
from krigcli.engine.covariance.kernel import Kernel
from krigcli.engine.geometry.space import Space

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", Path(ROOT, page).read_text(encoding="utf-8"), re.M | re.S
    )


def succeeds(line, **settings):
    done = shell(line, **settings)
    assert done.returncode == 0, f"{line}\n{done.stderr}"
    return done


def run_block(block):
    """krigcli lines run in this process, which saves their start-up."""
    for line in block.replace("\\\n", " ").splitlines():
        if line.startswith("krigcli ") and "--scheduler" not in line:
            krigcli(line.removeprefix("krigcli "))
        elif line.strip():
            succeeds(line)


@pytest.fixture
def samples():
    krigcli("--copy-samples .")


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "sh")], ids=lambda page: page.name)
def test_commands_of_the_manual(page, samples):
    for block in blocks(page, "sh"):
        run_block(block)


@pytest.mark.parametrize("command", ["", *(command.name for command in COMMANDS)])
def test_examples_of_the_help(command, samples):
    shown = krigcli(f"{command} --help").out
    examples = re.search(r"^Examples.*?:\n(.*?)\n\n", shown, re.M | re.S)[1]
    lines = [line.strip() for line in examples.splitlines() if not line.strip().startswith("#")]
    assert len(lines) >= min(2, len(EXAMPLES)) and max(map(len, shown.splitlines())) <= 80
    run_block("\n".join(lines))


def test_the_makefile_of_maps(samples):
    Path("Makefile").write_text(blocks("docs/automation.md", "make")[0])
    succeeds("make -j2")
    assert np.isfinite(bands("lead.tif")[0]).sum() == 3103
    succeeds("make -q zinc.tif lead.tif")


def test_the_crontab(samples):
    command = blocks("docs/automation.md", "crontab")[0].split(maxsplit=5)[5].replace("\\%", "%")
    done = succeeds(command, env={"HOME": str(Path.cwd()), "PATH": f"{BIN}:/usr/bin:/bin"})
    assert done.stdout + done.stderr == "" and len(list(Path().glob("rain-*.tif"))) == 1


def test_the_makefile_from_a_field_to_sobol_indices():
    Path("Makefile").write_text(blocks("docs/recipes.md", "make")[0])
    succeeds("make")
    found = json.loads(Path("chaos.json").read_text())
    assert found["sobol_first"]["xi_1"] > 0.9 and found["loo_error"] < 0.05


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\(([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists()
    assert page.name == "README.md" or f"docs/{page.name}" in PAGES[0].read_text(encoding="utf-8")


CONVERSIONS = re.findall(
    r"^\| `([^`]+)` \| `(\w+)\((\w+=.*)\)` \|", (ROOT / "docs/other-tools.md").read_text(), re.M
)


@pytest.mark.parametrize(("theirs", "term", "arguments"), CONVERSIONS)
def test_conversions(theirs, term, arguments):
    stored = json.loads((REFERENCE / "conversions.json").read_text())
    symbols, lags = stored["symbols"] | {"sqrt": math.sqrt, "pi": math.pi}, np.array(stored["lags"])[:, None]
    values = eval(f"dict({arguments})", symbols)
    model = parse_model(f"{term}({', '.join(f'{name}={value}' for name, value in values.items())})")
    if (wanted := stored["gamma"].get(theirs)) is None:
        kernel = eval(theirs, vars(kernels) | symbols)
        wanted = kernel([[0]])[0] - kernel([[0]], lags)[0]
    assert Kernel(model, Space(("x",))).variogram(lags) == pytest.approx(wanted, rel=1e-7)


def test_manual_pages_are_current():
    stored = {str(path.relative_to(ROOT / "man")): path.read_text() for path in (ROOT / "man").glob("*/*")}
    assert stored == pages(), "run 'make man'"


@pytest.mark.skipif(not shutil.which("groff"), reason="needs groff")
@pytest.mark.parametrize("page", pages())
def test_manual_pages_render_without_warnings(page):
    done = succeeds(f"groff -man -ww -Tutf8 {ROOT}/man/{page}")
    assert done.stderr == "" and "krigcli" in done.stdout


COMPLETIONS = {
    "bash": """
        eval "$(_KRIGCLI_COMPLETE=bash_source krigcli)"
        COMP_WORDS=(krigcli krige --neigh) COMP_CWORD=2
        _krigcli_completion krigcli; echo "${COMPREPLY[@]}"
    """,
    # Outside the line editor, zsh's own _describe cannot run; this one prints what it is given.
    "zsh": """
        autoload compinit; compinit -u -D
        eval "$(_KRIGCLI_COMPLETE=zsh_source krigcli)"
        _describe() { print -l -- ${(P)3}; }
        words=(krigcli krige --neigh); CURRENT=3; _krigcli_completion
    """,
    "fish": '_KRIGCLI_COMPLETE=fish_source krigcli | source; complete -C "krigcli krige --neigh"',
}


@pytest.mark.parametrize("name", COMPLETIONS)
def test_shell_completion(name):
    if not shutil.which(name):
        pytest.skip(f"needs {name}")
    Path("script").write_text(COMPLETIONS[name])
    done = shell(f"HOME=$PWD {name} script")
    assert done.stdout.startswith("--neighbors"), done.stderr


@pytest.mark.parametrize(
    ("line", "meant"), [("krig data.csv", "krige"), ("krige data.csv --neighbours 5", "--neighbors")]
)
def test_a_mistyped_word_suggests_the_near_one(line, meant):
    scatter()
    result = attempt(line)
    assert result.status == 2 and re.search(f"(Did you mean|Possible options).*{meant}", result.err)
