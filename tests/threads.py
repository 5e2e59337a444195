from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

from django.db import connection


def side_by_side(*calls):
    """Start the calls at one moment, each on a database connection of its own, and return their results."""
    start = Barrier(len(calls))

    def run(call):
        try:
            start.wait()
            return call()
        finally:
            connection.close()

    with ThreadPoolExecutor(len(calls)) as pool:
        return list(pool.map(run, calls))
