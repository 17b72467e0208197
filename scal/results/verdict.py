"""A verdict: the outcome of each check, in plain words, with its remedy."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, Literal

from scal.spec.notes import warning_in

Status = Literal["pass", "warn", "fail"]


@dataclass(frozen=True)
class Finding:
    check: str
    status: Status
    message: str
    remedy: str = ""

    def __str__(self) -> str:
        return f"[{self.status}] {self.check}: {self.message} {self.remedy}".strip()


@dataclass(frozen=True)
class Verdict:
    headline: str
    findings: tuple[Finding, ...]

    @classmethod
    def of(cls, findings: list[Finding], if_passed: str, if_failed: str) -> Verdict:
        statuses = {finding.status for finding in findings}
        passed = f"{if_passed}, with warnings." if "warn" in statuses else f"{if_passed}."
        return cls(if_failed if "fail" in statuses else passed, tuple(findings))

    @classmethod
    def from_dict(cls, content: Mapping[str, Any]) -> Verdict:
        return cls(content["headline"], tuple(Finding(**finding) for finding in content["findings"]))

    def as_dict(self) -> dict[str, Any]:
        return asdict(self)

    @property
    def passed(self) -> bool:
        return all(finding.status != "fail" for finding in self.findings)

    def _other_notes(self, notes: Sequence[str]) -> list[str]:
        """Those of a model's notes that are not among the findings, so that none is shown twice."""
        messages = " ".join(finding.message for finding in self.findings)
        return [note for note in notes if not (warning_in(note) and warning_in(note) in messages)]

    def __getitem__(self, check: str) -> Finding:
        return {finding.check: finding for finding in self.findings}[check]

    def __repr__(self) -> str:
        return "\n".join([self.headline, *(f"  {finding}" for finding in self.findings)])
