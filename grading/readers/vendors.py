"""What sets each cycler's exports apart. Names are in lower case without punctuation or unit."""

from dataclasses import dataclass, field

from estimation.messages import Message


@dataclass(frozen=True)
class Vendor:
    """Recognised when all names of one of `signatures` are in the header. Its bare headers mean s, A and V."""

    name: str
    signatures: tuple[str, ...]
    # Its own names for quantities, tried before the common ones.
    names: dict[str, str] = field(default_factory=dict, hash=False)
    # It may log the size of the current only, and the direction in the state column.
    unsigned: bool = False
    # Its time is in seconds or minutes, as the export was set up, whether or not the header says which.
    time_unit_varies: bool = False


@dataclass(frozen=True)
class Stated:
    """What a file's format says beside its columns."""

    format: str = ""
    # Column map entries, which the user's own replace.
    entries: dict[str, str] = field(default_factory=dict)
    # The Ah of each step in turn, negative for a discharge.
    steps_ah: tuple[float, ...] = ()
    # A line that gives the start of the test in a usual form.
    start: str = ""
    warnings: tuple[Message, ...] = ()


VENDORS = (
    Vendor(
        "Bitrode",
        ("exclude mode", "loopcounter1", "dataacquisitionflag"),
        {"counter": "amphours", "charged": "amphourscharge", "discharged": "amphoursdischarge"},
    ),
    Vendor(
        "Repower", ("workstepno stepstate",), {"state": "stepstate", "temperature": "mtvt1 mtvt2 mtvt3 mtvt4 mtvt5"}
    ),
    Vendor(
        "Landt",
        (
            *("datetimeisostring", "systime", "specap", "stepstate", "测试时间 比容量"),
            *("record testtime steptime", "index testtime steptime state"),
        ),
        {"state": "stepstate"},
        time_unit_varies=True,
    ),
    Vendor(
        "Maccor",
        ("dpttime", "dpt md", "rec cyc", "amphr es", "cyclep"),
        {"clock": "dpttime dpt", "state": "md state", "counter": "amphr mamphr", "ambient": "evtemp"},
        unsigned=True,
        time_unit_varies=True,
    ),
    Vendor(
        "BioLogic",
        ("ewe", "ecell", "ns qqo"),
        {"voltage": "ecell ewe", "counter": "qqo", "charged": "qcharge", "discharged": "qdischarge", "step": "ns"},
    ),
    Vendor(
        "BaSyTec",
        ("dataset line", "dataset command", "tstep command"),
        {"counter": "ah ahstep", "step_time": "tstep", "step": "line", "state": "command"},
        time_unit_varies=True,
    ),
    Vendor(
        "Digatron",
        ("progtime", "programduration", "progrzeit", "programmdauer", "ahaccu", "ahakku"),
        {
            "time": "progtime programduration progrzeit programmdauer",
            "clock": "timestamp zeitstempel zeit",
            "step_time": "stepduration schrittdauer schrittzeit",
            "charged": "ahcha ahlad",
            "discharged": "ahdch ahela",
            "counter": "ahaccu ahakku ahbal ahstep",
            "step": "schritt schrittnr",
            "state": "status zustand",
            "ambient": "tenv",
        },
        time_unit_varies=True,
    ),
    Vendor("Gamry", ("pt vf im",), {"voltage": "vf", "current": "im"}),
    Vendor(
        "PowerLab",
        ("ahrin ahrout",),
        {
            "voltage": "pack avgpack avgcell",
            "current": "avg fast slow",
            "charged": "ahrin",
            "discharged": "ahrout",
            "channel": "slavenum",
        },
    ),
    Vendor("Novonix", ("runtime potential",), {"step": "stepnumber steptype"}),
    Vendor("PEC", ("rack shelf",), {"state": "instructionname", "channel": "cell cellid"}),
    Vendor(
        "Neware",
        (
            *("dchgcap", "datapoint totaltime", "datapoint cumulativetime", "recordid", "jumpto", "jump steps"),
            *("recordnumber relativetime", "datapoint steptype", "记录序号 跳转", "数据序号"),
        ),
        {
            "step_time": "steptime time relativetime 时间 相对时间",
            "charged": "chgcap chgcapacity capchg capacitancechg",
            "discharged": "dchgcap dchgcapacity capdchg capacitancedchg",
        },
        unsigned=True,
    ),
    Vendor(
        "Arbin",
        ("datapoint testtime", "testtime stepindex cycleindex"),
        {"channel": "channel testid", "temperature": "auxtemperature1 auxtemperature"},
    ),
)
OTHER = Vendor("table", (), time_unit_varies=True)
