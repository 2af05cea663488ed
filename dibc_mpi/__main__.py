import sys

from dibc_mpi.cli import main

sys.exit(main())
