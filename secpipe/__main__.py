import sys

from secpipe.cli import main

sys.exit(main())
