"""Step files as BTS saves them, and a clock for the twin."""

from estimation.spec import CellSpec
from instruments.neware.client import Login
from instruments.procedures.plan import Limits
from instruments.virtual.battery import SimulatedBattery

SPEC = CellSpec.create(60, "nmc", 1, 3.0, 4.2)
LIMITS = Limits(SPEC, 90, 120, 0, 55)
REST = (4, {"Time": 1_800_000})
FILL = (7, {"Curr": 30_000, "Volt": 42_000, "Stop_Curr": 3000})
DRAIN = (2, {"Curr": 12_000, "Stop_Volt": 30_000})


def loop(to, times):
    return 5, {"Start_Step": to, "Cycle_Count": times}


def lab_file(*steps, head="", volts=(0, 50_000), record_ms=30_000):
    body = ""
    for number, (kind, settings) in enumerate([*steps, (6, {})], start=1):
        group = "Other" if kind == 5 else "Main"
        values = "".join(f'<{tag} Value="{value}" />' for tag, value in settings.items())
        limit = f"<Limit><{group}>{values}</{group}></Limit>" if settings else ""
        body += f'<Step{number} Step_ID="{number}" Step_Type="{kind}">{limit}</Step{number}>\n'
    return f"""<?xml version="1.0" encoding="GB2312"?>
<root><config type="Step File" version="18"><Head_Info><Remark Value="容量" />{head}</Head_Info>
<Whole_Prt><Protect><Main><Volt><Upper Value="{volts[1]}" /><Lower Value="{volts[0]}" /></Volt></Main></Protect>
<Record><Main><Time Value="{record_ms}" /></Main></Record></Whole_Prt>
<Step_Info Num="{len(steps) + 1}">{body}</Step_Info></config></root>"""


def cell(soh_percent=80, spec=SPEC):
    return SimulatedBattery(spec, soh_percent, 0.001 * spec.series)


def login_at(address, **more):
    _, host, port, _ = address.split("::")
    return Login(host, int(port), **more)


class Clock:
    """Stands still unless it is moved, or gains `stride_s` whenever it is read."""

    def __init__(self, stride_s=0.0):
        self.now_s, self.stride_s = 0.0, stride_s

    def __call__(self):
        self.now_s += self.stride_s
        return self.now_s
