"""What a client asks of the head. Ray's only way to ask is a job, so each errand is one."""

import json
from dataclasses import asdict, dataclass, field, fields
from typing import Any, Literal

from mssc_dist import __version__
from mssc_dist.runtime.releases import check_release

# A constant: nothing that a user names comes near a shell.
ENTRYPOINT = "python3 -m mssc_dist.jobs"
ERRAND_FILE = "errand.json"
ON_THE_CLUSTER = {"backend": "ray", "address": "auto"}


def order_package(job: str) -> str:
    """A job's data waits for it in Ray's memory. A working folder would lie open on every node."""
    return f"_mssc_order_{job}.zip"


@dataclass(frozen=True)
class Errand:
    """`id` is the Ray job's. `name` and `k` label the job to run. `options` are to resume or verify one.

    All runs of a job have its id, and `attempt` tells them apart. `page` is the live page, for the log.
    """

    action: Literal["publish", "warm", "run", "resume", "verify", "delete"]
    id: str
    jobs: list[str] = field(default_factory=list)
    name: str = ""
    k: str = ""
    options: dict[str, Any] = field(default_factory=dict)
    attempt: str = ""
    page: str | None = None

    def dump(self) -> str:
        return json.dumps({"format_version": 1, "release": __version__} | asdict(self))

    @staticmethod
    def parse(text: str) -> "Errand":
        document = json.loads(text)
        # Publishing is how a client of any release learns the head's.
        if document["action"] != "publish":
            check_release(document["release"], "the client", "the cluster")
        return Errand(**{f.name: document[f.name] for f in fields(Errand) if f.name in document})
