"""The actions on a battery's page, by the name in their address, in the order of their buttons."""

from cellgrade.console.actions import bms, evidence, handling, passport, results
from cellgrade.console.actions.base import BatteryAction

ACTIONS: dict[str, type[BatteryAction]] = {
    "checklist": evidence.Checklist,
    "queue": handling.Queue,
    "reading": evidence.TakeReading,
    "check": evidence.Check,
    "upload": evidence.Upload,
    "usage": evidence.Usage,
    "history": evidence.CapacityHistory,
    "fit": results.FitModel,
    "runtime": results.Runtime,
    "move": handling.Move,
    "status": handling.ChangeStatus,
    "return": handling.Return,
    "disassemble": handling.Disassemble,
    "assess": results.Assess,
    "issue": results.Issue,
    "correct": handling.Correct,
    "override": results.Override,
    "reissue": results.Reissue,
    "void": evidence.Void,
    "date": evidence.Redate,
    "revoke": results.Revoke,
    "read-bms": bms.ReadBms,
    "bms-log": bms.AddBmsLog,
    "declare": passport.DeclareStatus,
    "link": passport.LinkPassport,
    "unlink": passport.WithdrawLink,
}
