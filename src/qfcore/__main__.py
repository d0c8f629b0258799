import sys

from qfcore._cli.main import main

sys.exit(main())
