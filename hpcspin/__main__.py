import sys

from hpcspin.cli.main import main

sys.exit(main())
