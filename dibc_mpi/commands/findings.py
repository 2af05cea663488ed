"""What `init` found, for the run that it configured. The settings alone do not tell it."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Findings:
    warnings: list[str] = field(default_factory=list)
    left_out: dict[str, str] = field(default_factory=dict)  # the reason for each column
