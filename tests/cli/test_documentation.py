"""The documented calls run, and the reference is current."""

import re
import subprocess
import sys

import pytest
from click.testing import CliRunner

from scripts.command_reference import PAGE, contexts, reference
from sdpcli.cli.main import main
from tests.cli.running import PATIENCE, environment
from tests.conftest import ROOT


def examples(page, language):
    found = re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)
    assert found
    return found


def test_the_reference_is_current():
    assert reference() in PAGE.read_text(), "run: python -m scripts.command_reference"


def test_every_command_has_an_example_and_every_option_help():
    for context in contexts():
        assert f"{context.command_path} " in context.get_help().partition("Example")[2], context.command_path
        assert all(option.help for option in context.command.params if option.param_type_name == "option")


@pytest.mark.parametrize("page", [PAGE, ROOT / "README.md"], ids=lambda page: page.name)
def test_the_shell_examples_run(page, workspace):
    """`./run` installs sdpcli and calls it, and `./run-tests` is what runs this."""
    lines = re.sub(r"(?m)^\./run-tests.*", "", "".join(examples(page, "sh"))).replace("./run ", "sdpcli ")
    script = f'sdpcli() {{ "{sys.executable}" -m sdpcli "$@"; }}\n{lines}'
    subprocess.run(["sh", "-ec", script], env=environment(), check=True, timeout=PATIENCE)


@pytest.mark.parametrize("page", ["docs/python.md", "README.md"])
def test_the_python_examples_run(page, workspace):
    exec("\n".join(examples(ROOT / page, "python")), {})


def test_every_link_and_every_named_source_file_exists():
    for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md"), *ROOT.glob("formats/*.md")]:
        text = page.read_text()
        for target in re.findall(r"\]\((?!http)([^)#]+)", text):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
        for target in re.findall(r"`((?:sdpcli|tests|benchmarks)/[\w/.]+)`", text):
            assert (ROOT / target).exists(), f"{page.name}: {target}"


@pytest.mark.parametrize(
    ("line", "offered"),
    [
        ("sdpcli o", "plain,optimize"),
        ("sdpcli decide --ti", "plain,--time-limit"),
        ("sdpcli optimize --method p", "plain,paper"),
        ("sdpcli verify ce", "file,ce"),
    ],
)
def test_completion(line, offered):
    asked = {"_SDPCLI_COMPLETE": "bash_complete", "COMP_WORDS": line, "COMP_CWORD": str(line.count(" "))}
    assert CliRunner().invoke(main, env=asked).stdout.split() == [offered]
