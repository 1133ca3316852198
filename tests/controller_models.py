"""Each controller's documented rule, from its files to the scale position; nothing here comes from the product.

``targets`` have a column for X, Y and Z, and then for the rotary axes among ``letters``. ``up`` is true where an axis
last moved in the positive direction.
"""

import re

import numpy as np
import pandas as pd
from scipy.interpolate import RegularGridInterpolator
from scipy.spatial.transform import Rotation


def linuxcnc_table(path, file_type):
    """Return nominal, forward trim and reverse trim. Reading stops at the first line without three numbers."""
    rows = []
    for line in path.read_text().splitlines()[:256]:
        try:
            nominal, forward, reverse = map(float, line.split()[:3])
        except ValueError:
            break
        rows.append((nominal, forward, reverse) if file_type else (nominal, nominal - forward, nominal - reverse))
    return np.array(rows).T


def linuxcnc(folder, targets, file_type, up=True, letters="xyz"):
    tables = [linuxcnc_table(folder / f"{axis}.comp", file_type) for axis in letters]
    forward, reverse = (
        np.column_stack([np.interp(at, table[0], table[way]) for at, table in zip(targets.T, tables, strict=True)])
        for way in (1, 2)
    )
    return targets + np.where(up, forward, reverse)


def sinumerik_tables(text):
    """Return (input axis, output axis, positions, values) for each table of either kind."""
    found = {}
    for kind, key, index, value in re.findall(
        r"^\$(AA_ENC_COMP|AN_CEC)_?(\w*)\[(.*)\]=\(?([-\w.]+)", text, re.MULTILINE
    ):
        name = index.split(",")[-1 if kind == "AA_ENC_COMP" else 0]
        table = found.setdefault(name, {"": [], "INPUT_AXIS": name, "OUTPUT_AXIS": name})
        table[key] = value if key else [*table[""], float(value)]
    for table in (table for table in found.values() if table["INPUT_AXIS"].startswith("AX")):
        low, high, step = (float(table[key]) for key in ("MIN", "MAX", "STEP"))
        positions = np.arange(low, high + step / 1e6, step) if step else np.array([low])
        yield (
            int(table["INPUT_AXIS"][2:]) - 1,
            int(table["OUTPUT_AXIS"][2:]) - 1,
            positions,
            table[""][: len(positions)],
        )


def sinumerik(folder, targets):
    """A positive value drives the axis in the negative direction; for cross errors that rule is assumed."""
    readings = targets.copy()
    for path in folder.glob("*.INI"):
        for moving, moved, positions, values in sinumerik_tables(path.read_text()):
            readings[:, moved] -= np.interp(targets[:, moving], positions, values)
    return readings


def isg_parameters(text):
    parameters = {}
    for block in re.sub("//.*", "", text).split("#"):
        header, *rows = (line.split() for line in block.strip().splitlines())
        columns = dict(zip(header, np.array(rows, dtype=float).T, strict=True))
        parameters |= {n: (columns[n[2]], v) if n[0] == "E" else v[0] for n, v in columns.items() if len(n) == 3}
    return parameters


def etalon_parameters(text):
    constants = {name: float(value) for name, value in re.findall(r"\[(\w+)\]\s+VALUE = (\S+)", text)}
    tables = re.findall(r"\[(\w+)\]\s+Gridpoints = \{(.*?)\}", text, re.DOTALL)
    return constants | {name: np.array(rows.split(), dtype=float).reshape(-1, 2).T for name, rows in tables}


def listed_volumetric(folder, targets, tool_length):
    """Follow the compensation list to its files. The tool has no length unless one of them gives its direction."""
    keys = dict(line.split() for line in (folder / "volcomp.lis").read_text().splitlines() if line[0] != "#")
    parameters = {}
    for number in range(sum(key.startswith("file[") for key in keys)):
        read = {"ISG_CSV": isg_parameters, "ETALON_EXCHANGE": etalon_parameters}[keys[f"file_format[{number}]"]]
        parameters |= read((folder / keys[f"file[{number}]"].rpartition("\\")[2]).read_text())
    offset = [tool_length * parameters.get(f"N0{axis}", 0) for axis in "XYZ"]
    return volumetric(parameters, targets, keys["chain"], offset)


def kernel_position(parameters, readings, chain, offset):
    """Where the ISG kernel's model has the tool, by the maker's description (manual, pages 296395531 and 296411019).

    All axes count as the tool's. A rotary one turns about its ideal line, and then its location and component errors
    act alike. That lever arms start at machine zero, and at the centre of a rotary axis, is assumed.
    """
    columns = dict(zip([*"XYZ", *sorted(set(chain) - set("XYZ"))], readings.T, strict=True))
    point = np.tile(np.array(offset, dtype=float), (len(readings), 1))
    for axis in reversed(chain):
        at, usual = columns[axis], np.eye(3)["XYZABC".index(axis) % 3]
        tables = [np.interp(at, *parameters.get(f"E{way}{axis}", ([0], [0]))) for way in "XYZABC"]
        errors, location = np.transpose(tables), np.array([parameters.get(f"{way}0{axis}", 0) for way in "XYZABC"])
        if axis in "XYZ":
            guide = Rotation.from_rotvec(location[3:]).apply(usual)
            point = Rotation.from_rotvec(errors[:, 3:]).apply(point) + np.outer(at, guide) + errors[:, :3]
        else:
            centre = np.array([parameters.get(f"P{way}{axis}", 0) for way in "XYZ"])
            direction = [parameters.get(f"V{way}{axis}", part) for way, part in zip("XYZ", usual, strict=True)]
            turned, errors = (
                Rotation.from_rotvec(np.outer(at, direction), degrees=True).apply(point - centre),
                errors + location,
            )
            point = centre + Rotation.from_rotvec(errors[:, 3:]).apply(turned) + errors[:, :3]
    return point


def volumetric(parameters, targets, chain, offset):
    """The kernel inverts its model with the linear axes, and leaves the angles as they are."""
    ideal = {name: value for name, value in parameters.items() if name[0] in "PV"}
    wanted, steps = kernel_position(ideal, targets, chain, offset), np.eye(3, targets.shape[1])
    directions = np.stack([kernel_position(ideal, targets + step, chain, offset) - wanted for step in steps], axis=1)
    readings = targets.copy()
    for _ in range(2):
        readings[:, :3] -= np.einsum(
            "nki,ni->nk", directions, kernel_position(parameters, readings, chain, offset) - wanted
        )
    return readings


def grid(folder, targets):
    table, readings = pd.read_csv(folder / "grid.csv").sort_values(["x_mm", "y_mm", "z_mm"]).to_numpy(), targets.copy()
    lines = [np.unique(column) for column in table.T[:3]]
    lattice = RegularGridInterpolator(
        lines, table[:, 3:].reshape(*map(len, lines), 3), bounds_error=False, fill_value=None
    )
    readings[:, :3] -= lattice(targets[:, :3]) / 1e3
    return readings


def twincat(folder, targets, up=True):
    """An entry is the measured less the programmed position, in 0.1 µm or 0.0001 degrees."""
    readings, up = targets.copy(), np.broadcast_to(up, targets.shape)
    for path in folder.glob("achskw*.lis"):
        keys = dict(line.split() for line in path.read_text().splitlines() if line[0] != "#")
        places, *ways = (
            [int(keys[f"kw.ssfk.table[{n}].{key}"]) / 1e4 for n in range(int(keys["kw.ssfk.kw_nr_max"]))]
            for key in ("setpoint", "pos", "neg")
        )
        axis = int(keys["kopf.achs_nr"]) - 1
        readings[:, axis] -= np.where(up[:, axis], *(np.interp(targets[:, axis], places, way) for way in ways))
    return readings


def fanuc(folder, targets, unit_mm=0.001):
    """The point after the reference point's is the first interval on the positive side. The sign is assumed."""
    steps = {
        int(n) - 10000: int(p)
        for n, p in re.findall(r"^N(\d+)Q0P(-?\d+)$", (folder / "PITCH.TXT").read_text(), re.MULTILINE)
    }
    assert max(map(abs, steps.values())) <= 7
    readings = targets.copy()
    for axis, (_, reference, low, high, multiplier, spacing) in enumerate(
        pd.read_csv(folder / "fanuc-parameters.csv").to_numpy()
    ):
        totals = np.cumsum([steps[number] for number in range(low, high + 1)])
        ends = spacing * (np.arange(low, high + 1) - reference)
        readings[:, axis] += unit_mm * multiplier * np.interp(targets[:, axis], ends, totals - totals[reference - low])
    return readings


def turbo_pmac(folder, targets, counts_per_mm):
    """Entries, in sixteenths of a count, are added to the desired position; the first lies one spacing from zero."""
    text, readings = re.sub(";.*", "", (folder / "pmac-comp.pmc").read_text()), targets.copy()
    tables = re.findall(r"#(\d)\s+DEFINE COMP (\d+),(\d+)([-\d\s]+)", text)
    assert [motor for motor, *_ in tables] == ["3", "2", "1"]
    for motor, count, span, entries in tables:
        axis, values = int(motor) - 1, np.array(entries.split(), dtype=int)
        assert (len(values), values[-1]) == (int(count), 0)
        places = int(span) / len(values) * np.arange(1, len(values) + 1)
        counts = np.interp(targets[:, axis] * counts_per_mm[axis], places, values, period=int(span)) / 16
        readings[:, axis] += counts / counts_per_mm[axis]
    return readings


def aerotech(folder, targets, senses=(1, 1, 1, 1, 1)):
    """Corrections along the encoder, from zero on. Tables add up and keep their end values; their sign is assumed."""
    readings = targets.copy()
    for number, keys, rows in re.findall(
        r"^:START (\d) (.*)\n([^:]*):END", (folder / "axes.cal").read_text(), re.MULTILINE
    ):
        axis, keys, values = (
            int(number) - 1,
            dict(key.split("=") for key in keys.split()),
            np.array(rows.split(), float),
        )
        assert "OFFSET" not in keys
        row = senses[axis] * targets[:, axis] / float(keys["SAMPLEDIST"])
        readings[:, axis] += senses[axis] * np.interp(row, np.arange(len(values)), values)
    return readings


def typed_list(folder, targets, name, up=True, letters="xyz"):
    """Each value is taken off the position; that sign is assumed."""
    readings, up = targets.copy(), np.broadcast_to(up, targets.shape)
    for axis, letter in enumerate(letters):
        if not (path := folder / f"{name}-{letter}.csv").exists():
            continue
        rows = pd.read_csv(path, comment="#")
        rows = (25.4 if "position_in" in rows else 1) * rows.sort_values(rows.columns[0])
        for column in rows.columns[1:]:
            moved = "xyz".index(column[0]) if column[1] == "_" else axis
            acts = {"positive": up[:, axis], "negative": ~up[:, axis]}.get(column.split("_")[0], True)
            readings[:, moved] -= acts * np.interp(targets[:, axis], rows.iloc[:, 0], rows[column])
    return readings


COUNTS_PER_MM = (2000.0, -1000.0, 4096 / 5)
NEEDED = {"turbo-pmac": {"counts_per_mm": COUNTS_PER_MM}, "aerotech": {"reversed_axes": "Y"}}  # options of the export


def commands(name, folder, targets, up=True, letters="xyz", tool_length=0.0):
    """Return where a controller of the named format sends its axes."""
    if name.startswith("linuxcnc"):
        return linuxcnc(folder, targets, int(name[-1]), up, letters)
    if name in ("heidenhain", "fagor", "haas", "mach4"):
        return typed_list(folder, targets, name, up, letters)
    if name in ("isg", "etalon"):
        return listed_volumetric(folder, targets, tool_length)
    model, *arguments = {
        "sinumerik-leadscrew": (sinumerik,),
        "sinumerik": (sinumerik,),
        "grid": (grid,),
        "twincat-leadscrew": (twincat, up),
        "fanuc-pitch": (fanuc,),
        "turbo-pmac": (turbo_pmac, COUNTS_PER_MM),
        "aerotech": (aerotech, (1, -1, 1, 1, 1)),
    }[name]
    return model(folder, targets, *arguments)
