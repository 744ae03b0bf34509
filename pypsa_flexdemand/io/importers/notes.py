"""What an importer assumed or left out."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, field

import pypsa

from ...errors import InputWarning


@dataclass
class Notes:
    """Sentences gathered during one import."""

    remarks: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)

    def remark(self, sentence: str) -> None:
        self.remarks.append(sentence)

    def caution(self, sentence: str) -> None:
        """Record something left out or approximated that changes results."""
        self.cautions.append(sentence)

    def attach(self, n: pypsa.Network) -> None:
        """Store every sentence on the network, and give the importer's caller one warning of the cautions."""
        n.meta["import_notes"] = self.cautions + self.remarks
        if self.cautions:
            message = "\n- ".join([f"The import of {n.name!r} is not exact:", *self.cautions])
            warnings.warn(message, InputWarning, stacklevel=3)
