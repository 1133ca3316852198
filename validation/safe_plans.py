"""Default plans of five machines, whose written programs a separate collision check follows in small steps."""

import shutil
import tempfile
from pathlib import Path

from campaigns import plan_campaign
from tests.collisions import nearest_mm_and_tilt_deg
from validation.many import each_seed

TRAVELS = "x_mm = [0, 800]\ny_mm = [0, 600]\nz_mm = [-500, 0]\nstep_mm = 100\n"
MACHINES = {
    "trunnion of 650 mm": (
        Path(__file__).parents[1] / "tests/cases/five-axis/plan-hits-table/campaign.toml"
    ).read_text(),
    "trunnion with the walls of its cradle": f"""[machine]
chain = "CBXYZ"
{TRAVELS}
B = {{travel_deg = [-90, 90], centre_mm = [400, 300, -550]}}
C = {{travel_deg = [0, 360], centre_mm = [400, 300, -620]}}
[plan]
table_radius_mm = 300
keep_out_mm = [[[200, -150, -750], [600, -30, -400]], [[200, 630, -750], [600, 750, -400]]]
keep_out_on = ["cradle", "cradle"]
""",
    "head": f"""[machine]
chain = "XYZCB"
{TRAVELS}
B = {{travel_deg = [-90, 90], centre_mm = [0, 0, 200]}}
C = {{travel_deg = [-180, 180], centre_mm = [0, 0, 200]}}
[plan]
table_face_mm = -700
beside_mm = 600
""",
    "table and head": f"""[machine]
chain = "CXYZB"
{TRAVELS}
B = {{travel_deg = [-90, 90], centre_mm = [0, 0, 200]}}
C = {{travel_deg = [0, 360], centre_mm = [400, 300, -680]}}
""",
    "three-axis mill with a vice": f"""[machine]
chain = "XYZ"
{TRAVELS}
[plan]
table_face_mm = -660
housing_radius_mm = 90
stem_mm = 80
beside_mm = 400
keep_out_mm = [[[300, 200, -660], [500, 400, -540]]]
""",
}


def planned(number):
    name, text = list(MACHINES.items())[number]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "machine.toml").write_text(text, encoding="utf-8")
        result = plan_campaign(Path(folder, "machine.toml"), Path(folder, "plan"))
        nearest_mm, tilt_deg = nearest_mm_and_tilt_deg(Path(folder, "plan"), shutil.which("rs274"))
    warnings = [finding.code for finding in result.findings if finding.level == "warning"]
    return (
        f"{name}: nearest {nearest_mm:.0f} mm, tilt {tilt_deg:.0f} degrees, {result.plan.lengths} lengths, mean "
        f"uncertainty {result.plan.mean_expanded():.3f}, {warnings}"
    )


def main():
    print(*each_seed(planned, len(MACHINES)), sep="\n")
