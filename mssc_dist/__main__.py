"""`python -m mssc_dist` is the `mssc` command."""

import sys

from mssc_dist.cli import main

sys.exit(main())
