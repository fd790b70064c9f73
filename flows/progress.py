"""What a run tells its caller as it goes."""


class Progress:
    """Ignores everything. A subclass shows it."""

    def waiting(self, reason: str) -> None:
        """The run is busy with something that cannot be counted."""

    def advanced(self, stage: str, done: int, total: int) -> None:
        """`done` of a stage's `total` tasks have finished."""

    def failed(self, error: BaseException) -> None:
        """A task raised `error`. The run goes on, and lists it among its problems."""
