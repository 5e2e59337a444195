"""A Neware cycler, which the station starts, follows and stops through BTS."""

import os
from collections.abc import Iterator
from contextlib import suppress

from django.utils import timezone
from pyvisa.rname import TCPIPSocket

from estimation.errors import InputError
from instruments.drivers.address import parsed
from instruments.models import Channel, Job
from instruments.neware import programme
from instruments.neware.bts import Bts, View, names_of
from instruments.neware.client import Login
from instruments.neware.ticket import Ticket, confirm_stop
from instruments.neware.wording import BtsNote, BtsProblem, BtsShortfall
from instruments.procedures.plan import Plan
from instruments.runner.stops import BenchFault
from instruments.scheduled.base import ScheduledCycler
from instruments.scheduled.neware_job import run_on_neware, ticket_path
from instruments.services.identities import as_recorded

_LOGIN_FROM = {"user": "CELLGRADE_NEWARE_USER", "password": "CELLGRADE_NEWARE_PASSWORD"}


class Neware(ScheduledCycler):
    controlled = True

    @property
    def _login(self) -> Login:
        with suppress(ValueError):
            if isinstance(address := parsed(self.instrument.resource or ""), TCPIPSocket):
                given = {field: os.environ[name] for field, name in _LOGIN_FROM.items() if name in os.environ}
                return Login(address.host_address, int(address.port), **given)
        raise InputError(BtsProblem.ADDRESS())

    def check_address(self) -> None:
        _ = self._login

    def shortfalls(self, channel: Channel, plan: Plan) -> Iterator[str]:
        yield from programme.shortfalls(plan)
        if not self.instrument.allow_without_watchdog:
            yield BtsShortfall.NO_WATCHDOG(cycler=self.instrument.name)
        if not self.instrument.step_folder:
            yield BtsShortfall.NO_FOLDER(cycler=self.instrument.name)

    def test_connection(self) -> tuple[str, str]:
        with Bts.using(self._login) as bts:
            places = bts.client.places()
            views = bts.views(places).values() if places else ()
            identity = bts.identity
        listed = [place.name for place in places]
        as_recorded(self.instrument).update(identity=identity, answered_at=timezone.now(), listed_channels=listed)
        if (folder := self.instrument.step_folder) and not (os.path.isdir(folder) and os.access(folder, os.W_OK)):
            raise BenchFault(BtsProblem.FOLDER(folder=folder, error="the station has no such folder to write to"))
        busy = sum(not (isinstance(view, View) and view.off) for view in views)
        return identity, BtsNote.CHANNELS(count=len(places), busy=busy, names=names_of(places))

    def run(self, job: Job) -> None:
        with Bts.using(self._login) as bts:
            run_on_neware(job.pk, bts)

    def switch_off(self, channel: Channel) -> bool:
        """Only the test that this station last started there is stopped."""
        with Bts.using(self._login) as bts:
            if ticket := Ticket.load(ticket_path(channel)):
                return confirm_stop(bts, channel.cycler_channel, ticket)
            with suppress(BenchFault):
                return bts.view(bts.place(channel.cycler_channel)).off
        return False
