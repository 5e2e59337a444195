from estimation.errors import InputError


class Conflict(InputError):
    """The request is well formed, but the present state of a record forbids it."""
