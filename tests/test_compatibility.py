"""What has been released stays. See docs/compatibility.md."""

import json
from pathlib import Path

import click
import pytest
from numpy.testing import assert_allclose
from support import MEUSE, ROOT, krigcli, read_csv, refused

from krigcli.cli.main import COMMANDS
from krigcli.io.modelfile import read_model_file
from krigcli.io.reading import Reading
from krigcli.log import Log

STORED = ROOT / "tests/stored"
MODEL_FILE = STORED / "model-version-1.json"


def spellings(command):
    for option in command.params[1:]:
        choices = (
            [f"={choice}" for choice in option.type.choices]
            if isinstance(option.type, click.Choice)
            else [""]
        )
        yield from (name + choice for name in option.opts for choice in choices)


def test_the_options_are_those_on_record():
    released = {
        name: set(text.split()) for name, text in json.loads((STORED / "options.json").read_text()).items()
    }
    assert {command.name: set(spellings(command)) for command in COMMANDS} == released


def test_a_version_1_model_file_opens_whole_and_gives_the_same_result():
    assert json.loads(read_model_file(str(MODEL_FILE), Reading(), Log()).text()) == json.loads(
        MODEL_FILE.read_text()
    )
    result = krigcli(
        f"krige {MEUSE} --model {MODEL_FILE} --at {STORED}/targets.csv --quantile 0.05 --exceed 500"
    )
    wanted = read_csv(STORED / "kriged.csv")
    assert list(result.columns) == list(wanted)
    assert_allclose(list(result.columns.values()), list(wanted.values()), rtol=1e-8)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_model_file_saved_by_another_editor(encoding):
    Path("model.json").write_bytes(MODEL_FILE.read_text().replace("\n", "\r\n").encode(encoding))
    line = f"krige {MEUSE} --at {STORED}/targets.csv --model"
    assert krigcli(line, "model.json").out == krigcli(line, MODEL_FILE).out


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"version": 2}, "Upgrade"),
        ({"format": "x"}, "not a model file"),
        ({"trend": "cubic"}, "'trend'"),
        ({"model": "nuget"}, "'nugget'"),
    ],
)
def test_a_faulty_model_file(change, words):
    Path("model.json").write_text(json.dumps(json.loads(MODEL_FILE.read_text()) | change))
    assert words in refused(1, f"krige {MEUSE} --model model.json")
