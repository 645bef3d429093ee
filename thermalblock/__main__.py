"""`python -m thermalblock`."""

import sys

from thermalblock._cli.main import main

sys.exit(main())
