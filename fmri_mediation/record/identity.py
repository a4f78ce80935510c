"""What makes one analysis the same as another."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fmri_mediation.settings.catalogue import recorded_defaults
from fmri_mediation.sources import is_in_memory

FORMAT_VERSION = 5
#: Data may move, so these folders are not compared.
_PLACES = ("data", "raw")

#: A record as ``provenance.json`` holds it, in any format.
Provenance = dict[str, Any]


def comparable(value: Any) -> Any:
    """A setting's value for comparing. A path counts by its last name, as its content counts by its checksum."""
    if isinstance(value, list):
        return [comparable(item) for item in value] or None
    if isinstance(value, str) and Path(value).is_absolute():
        return Path(value).name
    return value


def command_of(stored: Provenance) -> str:
    """Which command made a result. Format 1 does not say, but its settings tell."""
    if "command" in stored:
        return str(stored["command"])
    if "subjects" in stored:
        return "group"
    return "run" if "contrast" in stored["settings"] else "fit"


@dataclass(frozen=True)
class Identity:
    """The command, the settings that bear on its result, and the SHA-256 of each input."""

    command: str
    settings: dict[str, Any]
    inputs: dict[str, str]

    def differences(self, stored: Provenance) -> list[str]:
        """How a stored result differs, in words. A setting that its release lacked had today's default."""
        if command_of(stored) != self.command:
            return [f"they come from `{command_of(stored)}`"]
        before = recorded_defaults(self.command) | stored["settings"]
        changes = [
            f"{name} was {before[name]}, not {value}"
            for name, value in self.settings.items()
            if name in before
            and name not in _PLACES
            and not is_in_memory(value)
            and comparable(before[name]) != comparable(value)
        ]
        ours = {(Path(path).name, digest) for path, digest in self.inputs.items()}
        theirs = {(Path(path).name, digest) for path, digest in stored["inputs"].items()}
        if stored["format_version"] < FORMAT_VERSION:
            # A later release may read more of the files beside the data, or name an object otherwise.
            theirs = {(name, digest) for name, digest in theirs if digest not in self.inputs.values()}
            known = set(stored["inputs"].values())
            ours = {
                (name, digest)
                for name, digest in ours
                if digest not in known and (".nii" in name or is_in_memory(name))
            }
        return changes + [f"the input {name} differs" for name in sorted({name for name, _ in ours ^ theirs})]
