"""`dibc init`: a commented configuration from a look at the files."""

import shlex
from pathlib import Path
from typing import Any

from dibc_mpi.config.input import Input
from dibc_mpi.config.loading import override_tree, parse_config, validate
from dibc_mpi.config.settings import RunConfig
from dibc_mpi.errors import InputError
from dibc_mpi.files.atomic import require_writable, write_text
from dibc_mpi.prepare.proposal.look import Proposal, propose
from dibc_mpi.prepare.proposal.text import configuration_text
from dibc_mpi.progress import Narrator, printable
from dibc_mpi.readers.paths import list_files
from dibc_mpi.results.labelled import require_new_output, require_not_an_input
from dibc_mpi.results.output import PROPOSED, OutputFolder
from dibc_mpi.tables.names import listing


def main(inputs: list[str], output: Path, overrides: list[str], overwrite: bool) -> None:
    config, given = _settings(inputs, overrides)
    require_new_output(output, list_files(config.input.path))
    if output.exists() and not overwrite:
        raise InputError(f"{output} exists. Pass --overwrite to replace it, or name another file.")
    proposal, text = _propose(config.input, given, output, output.parent)
    write_text(output, text)
    command = f"dibc run {shlex.quote(str(output))}"
    warnings = [f"Warning: {warning}" for warning in proposal.warnings]
    lines = [*_account(proposal), *warnings, f"Wrote {output}. Look it over, then: {command}"]
    print(printable("\n".join(lines)))


def configure_run(
    inputs: list[str], overrides: list[str], overwrite: bool, narrator: Narrator
) -> tuple[Path, Proposal]:
    """Write into the run's output folder what `init` would. The run tells its warnings."""
    config, given = _settings(inputs, overrides)
    output, files = OutputFolder(Path(config.output)), list_files(config.input.path)
    with output.claim():
        # A run that was killed while it wrote its last files is finished by the same command.
        output.make_way(overwrite or bool(output.interrupted_settings()))
        require_not_an_input(output.place(PROPOSED), files)
        require_writable(output.scratch)
        proposal, text = _propose(config.input, given, output.place(PROPOSED), output.scratch)
        path = output.write(PROPOSED, text)
    narrator.log = output.log
    for line in (*_account(proposal), f"The settings, with their reasons, are in {path}."):
        narrator.note(line)
    return path, proposal


def _settings(inputs: list[str], overrides: list[str]) -> tuple[RunConfig, dict[str, Any]]:
    """All settings, checked before any file is read, and those that the user gave."""
    given = override_tree(overrides, inputs)
    return validate(RunConfig, {"output": "results"} | given), given


def _propose(spec: Input, given: dict[str, Any], path: Path, scratch: Path) -> tuple[Proposal, str]:
    proposal = propose(spec, scratch)
    patterns = [spec.path] if isinstance(spec.path, str) else spec.path
    text = configuration_text(proposal, patterns, given, path.absolute().parent)
    parse_config(text, path)  # such as one that lists more files than a configuration may
    return proposal, text


def _account(proposal: Proposal) -> list[str]:
    reasons = proposal.left_out_by_reason().items()
    return [
        proposal.heading,
        *(f"Left out ({reason}): {listing(names)}" for reason, names in reasons),
    ]
