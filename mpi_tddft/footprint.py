"""What the owner of some arrays tells the plan, before it has them."""

from dataclasses import astuple, dataclass


@dataclass(frozen=True)
class Footprint:
    """Sizes are in bytes, and times are those of one core of a Zen 3, which the plan scales."""

    kept: float = 0.0
    passing: float = 0.0
    """Held only during the set-up."""
    seconds: float = 0.0
    """Of the set-up."""
    expansion_seconds: float = 0.0
    interaction_seconds: float = 0.0
    """What it adds for a block of vectors: on their way to or from pair vectors, and through the kernel."""

    def shared_by(self, ranks: int) -> "Footprint":
        return Footprint(*(value / ranks for value in astuple(self)))
