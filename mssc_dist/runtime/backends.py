"""The executor that the settings ask for."""

from mssc_dist.node.instance import Instance
from mssc_dist.node.team import available_cores
from mssc_dist.runtime.local import LocalExecutor
from mssc_dist.search.executor import Executor
from mssc_dist.settings import Settings


def open_executor(instance: Instance, settings: Settings) -> Executor:
    return LocalExecutor(instance, settings, settings.threads or available_cores())
