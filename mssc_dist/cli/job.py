"""Only a signpost: clients of release 0.1.0 ask the head to run this module. See `entrypoint`."""

import sys

from mssc_dist import __version__
from mssc_dist.runtime.releases import mismatch

if __name__ == "__main__":
    sys.exit(f"error: {mismatch('the client', '0.1.0', 'the cluster', __version__)}")
