"""Every observable, in the order of their results. The command line reads this list, so it imports nothing heavy."""

from dataclasses import dataclass
from operator import attrgetter
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mpi_tddft.observables.observable import Observable
    from mpi_tddft.settings.job import Job


@dataclass(frozen=True)
class Listing:
    name: str
    """Of its field in the `Result`, its group in `result.h5`, and its entry in `summary.json`."""
    place: str
    """As file:class."""
    key: str = ""
    """The key that asks for it. Without one, every job has it."""
    flag: str = ""
    """The option with which `analyze` adds it."""
    by_energy: bool = False
    """Whether its key lists the energies at which it needs the induced density. It then gives a tuple of findings."""
    by_point: bool = False
    """Whether its key lists points. Its option then takes three numbers for each."""
    settable: tuple[str, ...] = ()
    """The keys that `analyze --set` may change beside its option, since they shape nothing else."""
    by_name: bool = False
    """Whether its key lists other things, each of which gives a finding or more."""
    words: str = ""
    """What its option takes, if that is a list of words."""

    @property
    def several(self) -> bool:
        """Whether it gives a tuple of findings."""
        return self.by_energy or self.by_name

    @property
    def observable(self) -> "type[Observable]":
        return resolve_name(f"mpi_tddft.observables.{self.place}")

    def asked(self, job: "Job") -> Any:
        """The value of its key. That of a whole table is the keys that are set."""
        value: Any = attrgetter(self.key)(job) if self.key else True
        return value.model_dump(exclude_defaults=True) if self.key in type(job).model_fields else value


_GRID = ("analysis.cube_spacing_A",)
_CUBE = ("analysis.cubes", "analysis.slice_only", *_GRID)
_DIPOLE = ("emitter.direction", "emitter.intrinsic_yield")
OBSERVABLES = [
    Listing("spectrum", "spectrum:Absorption"),
    Listing("partials", "partials:Partials"),
    Listing("maps", "transitions:TransitionMaps", "analysis.transitions_eV", "--transitions", by_energy=True),
    Listing(
        "fields", "densities:InducedFields", "analysis.densities_eV", "--densities", by_energy=True, settable=_CUBE
    ),
    Listing("levels", "levels:LevelShares"),
    Listing("dichroism", "dichroism:CircularDichroism", "response.circular_dichroism", "--dichroism"),
    Listing("loss", "loss:EnergyLoss", "beam.points_A"),
    Listing("hot_carriers", "hot_carriers:CarrierRates", "analysis.hot_carriers_eV", "--hot-carriers", by_energy=True),
    Listing("near_field", "near_field:FieldPoints", "analysis.field_points_A", "--field-points", by_point=True),
    Listing("emitter", "emitter:Emission", "emitter.points_A", "--emitter", by_point=True, settable=_DIPOLE),
    Listing("c6", "dispersion:VanDerWaals", "analysis.c6", "--c6"),
    Listing("raman", "raman:Vibrations", "raman.enabled"),
    Listing("frames", "frames:FrameSpectra", "structure.frames"),
    Listing("states", "state_analysis:ExcitedStates", "states", "--states", words="KEY=VALUE", settable=_GRID),
    Listing("state_pictures", "state_pictures:StatePictures", "states.pictures", by_name=True),
    Listing(
        "orbitals",
        "orbitals:NamedOrbitals",
        "analysis.orbitals",
        "--orbitals",
        by_name=True,
        words="NAME",
        settable=_GRID,
    ),
]
