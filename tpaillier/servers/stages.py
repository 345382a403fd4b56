"""The life of a job at one server: its stages, and which may follow which. `JobFolder.stage` tells where one is."""

import enum


class Stage(enum.Enum):
    """Each value is the file whose writing brings a job to that stage."""

    UNKNOWN = ""
    """No owner has sent this server anything for the job."""
    OPEN = "job"
    """Uploads are coming in, or the job waits for its turn."""
    STARTED = "start"
    """The two servers have agreed on the uploads, which can no longer change."""
    ENDED = "ending"
    """The job is done, failed or cancelled, and its tables are erased."""
    CLOSED = "closed"
    """At C1 only: C2 has heard of the end."""

    @property
    def is_open(self) -> bool:
        return self in (Stage.OPEN, Stage.STARTED)

    @property
    def is_over(self) -> bool:
        return self in (Stage.ENDED, Stage.CLOSED)


NEXT_STAGES = {
    Stage.UNKNOWN: {Stage.OPEN},
    Stage.OPEN: {Stage.STARTED, Stage.ENDED},
    Stage.STARTED: {Stage.ENDED},
    Stage.ENDED: {Stage.CLOSED},
    Stage.CLOSED: {Stage.ENDED},  # C2 has forgotten the end, and must be told again.
}
"""Nothing leads back from an end, so a job's verdicts and results can be had only once."""
