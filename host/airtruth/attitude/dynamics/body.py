"""Reads body.toml: the platform's mass and inertia, and its balance masses."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from airtruth.arrays import Array
from airtruth.files.text import PathLike
from airtruth.files.toml import Section, Source, read_toml

STANDARD_GRAVITY_M_S2 = 9.80665
MAX_MASSES = 64
_HEAVIEST_KG = 1e5

# That of osmium. A mass in grams makes a body ten million times denser than it is.
_DENSEST_KG_M3 = 22_600.0

_KEYS = (
    *("mass_kg", "inertia_kg_m2", "inertia_sigma_kg_m2", "wheel_momentum_nms"),
    *("gravity_m_s2", "target_offset_m", "masses"),
)
_MASS_KEYS = ("name", "mass_kg", "axis", "position_m", "travel_m")


@dataclass(frozen=True)
class Mass:
    name: str
    mass_kg: float
    axis: Array  # a unit vector in B
    position_m: Array | None  # from the pivot, in B
    travel_m: tuple[float, float]  # how far it can still go against its axis, and along it


@dataclass(frozen=True)
class Body:
    mass_kg: float
    inertia_kg_m2: Array | None
    gravity_m_s2: float = STANDARD_GRAVITY_M_S2
    target_offset_m: tuple[float, float, float] = (0.0, 0.0, 0.0)
    masses: tuple[Mass, ...] = ()
    inertia_sigma_kg_m2: Array | None = None  # (3, 3)
    wheel_momentum_nms: tuple[float, float, float] = (0.0, 0.0, 0.0)  # constant, in B

    @property
    def weight_n(self) -> float:
        return self.mass_kg * self.gravity_m_s2


# A body.toml, or its keys and values.
BodyLike = PathLike | Mapping[str, Any] | Body


def load_body(body: BodyLike, needs_inertia: bool = True) -> Body:
    if isinstance(body, Body):
        return body
    if isinstance(body, Mapping):
        root = Section(Source("the body", ""), (), _plain(body), ["version", *_KEYS])
    else:
        root = read_toml(body, 1, _KEYS, version_optional=True)
    if root.number("mass_kg") > _HEAVIEST_KG:
        raise root.error(("mass_kg",), f"is over {_HEAVIEST_KG:g} kg. Is it in grams? Give kg.")
    mass_kg = root.number("mass_kg", low=1e-3, high=_HEAVIEST_KG)
    inertia = _inertia(root, mass_kg) if needs_inertia or "inertia_kg_m2" in root else None
    tables = root.sections("masses", _MASS_KEYS) if "masses" in root else []
    if len(tables) > MAX_MASSES:
        raise root.error(("masses",), f"there are {len(tables)}. List at most {MAX_MASSES}.")
    masses = tuple(_mass(table, number, mass_kg) for number, table in enumerate(tables, 1))
    for index, mass in enumerate(masses):
        if any(mass.name == other.name for other in masses[:index]):
            raise tables[index].error(("name",), f"{mass.name!r} is used twice. Rename one mass.")
    return Body(
        mass_kg,
        inertia,
        root.number("gravity_m_s2", STANDARD_GRAVITY_M_S2, 9.7, 9.9),
        _length(root, "target_offset_m", (0.0, 0.0, 0.0)),
        masses,
        _inertia_sigma(root, inertia) if "inertia_sigma_kg_m2" in root else None,
        root.vector("wheel_momentum_nms", 3, (0.0, 0.0, 0.0)),
    )


def _plain(value: Any) -> Any:
    """With lists and floats in place of NumPy's arrays and numbers."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _inertia_sigma(root: Section, inertia: Array | None) -> Array:
    key = "inertia_sigma_kg_m2"
    sigma = np.array(root.vectors(key, 3)) if root.holds_list(key) else root.number(key) * np.eye(3)
    most = np.inf if inertia is None else inertia.max()
    if sigma.shape != (3, 3) or not 0 <= sigma.min() <= sigma.max() < most:
        raise root.error(
            (key,), "must be one number or 3 rows of 3, from 0 to less than the inertia, in kg m^2."
        )
    return np.asarray(sigma)


def _inertia(root: Section, mass_kg: float) -> Array:
    key = ("inertia_kg_m2",)
    inertia = np.array(root.vectors(key[0], 3))
    if inertia.shape != (3, 3):
        raise root.error(key, f"has {len(inertia)} rows. Give 3 rows of 3 numbers.")
    if np.abs(inertia - inertia.T).max() > 1e-3 * np.abs(inertia).max():
        raise root.error(key, "is not symmetric. Give each product of inertia on both sides.")
    inertia = (inertia + inertia.T) / 2
    moments = np.linalg.eigvalsh(inertia)
    if moments[0] <= 1e-4 * moments[2]:
        raise root.error(key, "has a principal moment near or below zero. Check its numbers.")
    # No body is more compact than a ball about the pivot.
    radius_m = np.sqrt(moments.mean() / mass_kg / 0.4)
    if mass_kg > _DENSEST_KG_M3 * 4 / 3 * np.pi * radius_m**3:
        raise root.error(
            ("mass_kg",),
            f"{mass_kg:g} kg with this inertia would fit in a ball {2000 * radius_m:.3g} mm "
            f"across. Is it in grams? Give kg: {mass_kg / 1000:g}.",
        )
    if moments[2] / mass_kg > 5.0**2:
        raise root.error(
            key,
            f"with mass_kg, gives a radius of gyration of {np.sqrt(moments[2] / mass_kg):.3g} m. "
            "Give kg and kg m^2: divide kg mm^2 by a million.",
        )
    return np.asarray(inertia)


def _mass(table: Section, number: int, total_kg: float) -> Mass:
    axis = np.array(table.vector("axis", 3))
    if not 1e-6 < np.abs(axis).max() < 1e6:
        raise table.error(("axis",), "is no direction. Give the way it slides, such as [1, 0, 0].")
    travel_m = table.vector("travel_m", 2) if "travel_m" in table else (-np.inf, np.inf)
    if not travel_m[0] <= 0 <= travel_m[1] or travel_m[0] == travel_m[1]:
        raise table.error(("travel_m",), "must reach from where the mass is, as in [-0.05, 0.03].")
    if table.number("mass_kg") > total_kg:
        raise table.error(("mass_kg",), "is more than the whole body's. Is it in grams? Give kg.")
    return Mass(
        table.text("name", f"mass {number}"),
        table.number("mass_kg", low=1e-6, high=total_kg),
        axis / np.linalg.norm(axis),
        np.array(_length(table, "position_m")) if "position_m" in table else None,
        travel_m,
    )


def _length(
    table: Section, key: str, default: tuple[float, float, float] | None = None
) -> tuple[float, float, float]:
    x, y, z = table.vector(key, 3, default)
    if max(abs(x), abs(y), abs(z)) > 5:
        raise table.error((key,), "is over 5 m from the pivot. Give metres.")
    return x, y, z
