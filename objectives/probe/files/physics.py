"""These checks tell whether a calibration's numbers can mean what their columns were taken for."""

import itertools
from dataclasses import dataclass

import numpy as np

from objectives.network import Array
from objectives.probe import coefficients
from objectives.probe.files.columns import columns_of
from objectives.probe.files.header import USUAL
from objectives.probe.files.roles import Roles
from objectives.probe.files.spec import Misread
from objectives.probe.measurements import FEWEST_ANGLES, Mask

SENTINELS = (999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 999999, 32767, 32768, 65535)  # of either sign
PRESSURE_COEFFICIENTS = (-6, 2)  # well beyond those of any body, which run from about -3 to 1
WIDEST_FACING = 130  # degrees of pitch or of yaw over which a centre port could read most of the dynamic pressure
DEAD = 0.1  # a port that varies by less than this share of what the others do


def refuse_rows(roles: Roles, wrong: Mask, cause: str) -> None:
    """Raise a `ValueError` that names the line of the first `wrong` row, if there is one."""
    if wrong.any():
        table = roles.columns.table
        line, _ = next(itertools.islice(table.rows(), int(wrong.argmax()), None))
        raise ValueError(f"{table.place(line)}: {cause}")


def check_values(roles: Roles, columns: list[int], numbers: Array) -> None:
    """Refuse numbers, as they stand in the file, that no sensor reads or that mark a missing value, such as 9999."""
    refuse_rows(roles, np.abs(numbers).max(axis=1) > 1e15, "a value is beyond 1e15, which no sensor reads")
    for column, values in zip(columns, numbers.T, strict=True):
        is_marked = np.isin(np.abs(values), SENTINELS)
        if is_marked.any() and not is_marked.all():
            low, high = values[~is_marked].min(), values[~is_marked].max()
            wrong = is_marked & (
                np.abs(values - values.clip(low, high)) > np.maximum(high - low, np.abs(values) / 5) / 4
            )
            cause = f"column {column + 1} holds {values[wrong.argmax()]:g}, which marks a missing value. Remove the row"
            refuse_rows(roles, wrong, cause)


@dataclass(frozen=True, eq=False)
class Tunnel:
    """A `Tunnel` holds one table's angles and pressures, and checks them against the physics of a probe."""

    roles: Roles
    angles: Array  # pitch and yaw, or cone and roll
    total: Array
    static: Array
    pressures: Array

    def check(self) -> list[str]:
        """Refuse what is impossible, and give a remark on what is only unusual."""
        spread = np.ptp(self.pressures, axis=1)  # about as large as the dynamic pressure, on any probe
        no_flow = "all ports read the same, or nearly, so there is no flow. Remove the row"
        refuse_rows(self.roles, spread <= np.median(spread) / 200, no_flow)
        too_wide = "an angle is beyond 360 degrees. Are the columns right?"
        refuse_rows(self.roles, np.abs(self.angles).max(axis=1) > 360, too_wide)
        self._check_name_of_total(spread)
        remarks = self._check_total(spread)
        self._check_static(spread)
        self._check_rows(spread)
        if len(np.unique(self.angles, axis=0)) >= FEWEST_ANGLES:
            self._check_kind_of_angles()
            self._check_for_radians()
            self._check_that_angles_matter()
            remarks += self._check_ports()
        return [f"{self.roles.columns.table.name}: {remark}" for remark in remarks]

    @property
    def _coefficients(self) -> Array:
        return (self.pressures - self.static[:, None]) / (self.total - self.static)[:, None]

    def _check_name_of_total(self, spread: Array) -> None:
        """Refuse a dynamic pressure that is given as the total one, unless the static pressure is zero."""
        columns, total = self.roles.columns, self.roles.conditions.get("total")
        if total and columns.is_called(total, USUAL["dynamic"]) and np.median(np.abs(self.static) / spread) > 0.005:
            cause = f"{columns.called(total)} is a dynamic pressure, and not the total one. Give it as dynamic="
            raise self._misread(cause, {"total": "", "dynamic": self.roles.number("total")})

    def _check_total(self, spread: Array) -> list[str]:
        """Check the total pressure against the ports. At some angles a port faces the flow and reads it, never more."""
        shortfalls = (self.total - self.pressures.max(axis=1)) / spread
        shortfall, roles = np.quantile(shortfalls, 0.1, method="higher"), self.roles
        row = np.abs(shortfalls - shortfall).argmin()
        found = (
            f"the total pressure is {self.total[row]:.6g} where the highest port reads {self.pressures[row].max():.6g}"
        )
        if -0.25 <= shortfall <= 5:
            return [f"{found}, and they should be about equal"] * (not -0.05 <= shortfall <= 0.25)
        if "speed" in roles.conditions:
            raise self._misread(
                f"by the speed and the density, {found}. Check their units, and give the ports' by unit="
            )
        if shortfall < 0 and "static" in roles.conditions and np.median(self.static - self.total) < 20 * spread.max():
            cure = {"total": roles.number("static"), "static": roles.number("total")}
            raise self._misread(f"{found}. Are total and static swapped?", cure)
        hint = "If it is absolute and the ports are not, give reference=, the pressure that they are relative to"
        reference = roles.barometer or ("static" in roles.conditions and roles.number("static"))
        cure = {"reference": reference} if reference else {}
        raise self._misread(f"{found}. Check its column and its unit. {hint}", cure)

    def _check_static(self, spread: Array) -> None:
        """Check that the dynamic pressure is positive, and about as large as the ports' differences."""
        dynamic, roles = np.median(self.total - self.static), self.roles
        found = f"the dynamic pressure would be {dynamic:.6g}, where the ports differ by up to {spread.max():.6g}"
        is_possible = 0 < dynamic <= 20 * spread.max()
        if not is_possible and "static" in roles.conditions and roles.number("static"):
            hint = (
                "If it is absolute and the other pressures are relative to it, give static=none. "
                "If they are relative to another, give that as reference="
            )
            cure = {"reference": roles.barometer} if roles.barometer else {"static": "none"}
            static = roles.columns.called(roles.conditions["static"])
            raise self._misread(f"with {static} as the static pressure, {found}. {hint}", cure)
        # The wider the angles, the further the lee side's pressure falls.
        highest_lee = max(0.3, 0.9 - 0.01 * np.ptp(self.angles, axis=0).max())
        lowest = np.min(self.pressures - self.static[:, None])
        if not is_possible or ("static" not in roles.conditions and lowest > highest_lee * dynamic):
            raise self._misread(
                f"{found} and never read below {lowest:.6g}. The values seem to be absolute, or to have an offset. "
                "Give the static pressure's column as static=N, or what a port reads with the wind off as "
                "static=VALUE, with a decimal point. If there is no offset, give static=none"
            )

    def _check_rows(self, spread: Array) -> None:
        ratio = (self.total - self.static) / spread
        is_odd = (ratio <= 0) | (ratio > 20 * np.median(ratio))
        refuse_rows(
            self.roles, is_odd, "its total and static pressure do not go with its ports. Mend or remove the row"
        )
        low, high = PRESSURE_COEFFICIENTS
        wrong = (self._coefficients < low) | (self._coefficients > high)
        row, port = np.unravel_index(wrong.argmax(), wrong.shape)
        value = f"{self.roles.columns.called(self.roles.ports[port])} reads {self.pressures[row, port]:.6g}"
        cause = f"{value}, which is {self._coefficients[row, port]:.3g} dynamic pressures. Mend or remove the row"
        refuse_rows(self.roles, np.asarray(wrong.any(axis=1)), cause)

    def _check_kind_of_angles(self) -> None:
        """Refuse cone and roll that are taken for pitch and yaw, or the reverse, or for each other.

        A probe can be rolled right round with its centre port in the flow. It cannot be pitched so.
        """
        centre, roles = self._coefficients[:, 0], self.roles
        is_roll = np.ptp(self.angles[centre >= centre.max() - 0.3], axis=0) > WIDEST_FACING
        unexplained, spans = self._unexplained_by_each_angle(), np.ptp(self.angles, axis=0)
        is_axial = (unexplained < 0.03) & [self._is_still_at_zero(angle) for angle in self.angles.T]
        is_roll |= is_axial[::-1] & (spans > max(30, 0.7 * spans.max()))  # of a sector
        if "pitch" in roles.conditions and is_roll.any():
            cone, roll = ("pitch", "yaw") if is_roll[1] else ("yaw", "pitch")
            cure = {"pitch": "", "yaw": "", "cone": roles.number(cone), "roll": roles.number(roll)}
            turned = f"the centre port faces the flow however far {roles.columns.called(roles.conditions[roll])} turns"
            raise self._misread(f"{turned}, so the angles are not pitch and yaw. Give them as cone= and roll=", cure)
        if "cone" in roles.conditions and is_roll[0]:
            cure = {"cone": roles.number("roll"), "roll": roles.number("cone")}
            raise self._misread("the centre port faces the flow at any cone angle. Are cone and roll swapped?", cure)
        if "cone" in roles.conditions and not is_roll[1] and self.angles[:, 0].min() < -1 and unexplained[0] > 0.15:
            raise self._misread("the centre port changes with the roll. Are the angles pitch= and yaw=?")

    def _is_still_at_zero(self, angle: Array) -> bool:
        """Return whether the ports hardly vary where this angle is zero, as on the axis of a cone at any roll."""
        on_axis = np.abs(angle) <= np.abs(angle).min() + np.ptp(angle) / 20
        return bool(np.all(self._coefficients[on_axis].std(axis=0) <= 0.3 * self._coefficients.std(axis=0) + 0.01))

    def _unexplained_by_each_angle(self) -> Array:
        """Return, for each angle, the share of the centre port's variance that an even function of it leaves."""
        centre = self._coefficients[:, 0]
        bases = (np.vander(np.radians(angle) ** 2, 4) for angle in self.angles.T)
        rests = [centre - basis @ np.linalg.lstsq(basis, centre)[0] for basis in bases]
        return np.asarray((np.var(rests, axis=1) + 1e-12) / (centre.var() + 1e-12))

    def _check_for_radians(self) -> None:
        """Refuse angles that seem to be in radians: over a few degrees, no port changes by much."""
        angles = np.abs(self.angles[:, :1]) if "cone" in self.roles.conditions else self.angles
        slopes = np.linalg.lstsq(angles - angles.mean(axis=0), self._coefficients, rcond=1e-6)[0]
        spans = np.ptp(angles, axis=0)
        if np.any((spans > 0.1) & (spans < np.pi) & (spans * np.abs(slopes).max(axis=1) > 0.3)):
            raise self._misread(
                "the ports change too much for so small an angle. If it is in radians, add [rad] to its name"
            )

    def _check_that_angles_matter(self) -> None:
        spans, roles = np.ptp(self.angles, axis=0), self.roles
        if "cone" in roles.conditions or len(self.angles) < 3 * len(roles.ports):
            return
        patterns = np.column_stack([coefficients.inputs("spread", self.pressures), np.ones(len(self.angles))])
        unexplained = self.angles - patterns @ np.linalg.lstsq(patterns, self.angles, rcond=1e-9)[0]
        for role, span, angle, rest in zip(("pitch", "yaw"), spans, self.angles.T, unexplained.T, strict=True):
            if span > spans.max() / 5 and rest.var() > 0.7 * angle.var():
                source = roles.columns.called(roles.conditions[role])
                raise self._misread(f"the ports do not change with {source}, so it cannot be {role}. Check the columns")

    def _check_ports(self) -> list[str]:
        """Refuse a side port that hardly changes, such as a static ring. Only remark on one that was asked for."""
        spans, changes = np.ptp(self.angles, axis=0), self._coefficients[:, 1:].std(axis=0)
        is_swept_both_ways = spans.min() > spans.max() / 4 or "cone" in self.roles.conditions
        is_dead = changes < DEAD * np.quantile(changes, 0.9)
        if not is_swept_both_ways or not is_dead.any():
            return []
        columns, sides = self.roles.columns, self.roles.ports[1:]
        dead = " and ".join(map(columns.called, itertools.compress(sides, is_dead)))
        cause = f"the angles hardly change {dead}, as if it were a static ring or a spare channel"
        if "sides" in columns.given:
            return [cause]
        live = ":".join(str(column + 1) for column in itertools.compress(columns_of(sides), ~is_dead))
        raise self._misread(f"{cause}. Give the side ports as sides=", {"sides": live})

    def _misread(self, cause: str, cure: dict[str, str] | None = None) -> Misread:
        return Misread(self.roles.columns.table.name, cause, cure)
