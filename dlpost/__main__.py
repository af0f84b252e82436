import sys

from dlpost.ui.cli import main

sys.exit(main())
