"""Notes to the user. The command line prints them on standard error; programs can filter them."""

import logging

notes = logging.getLogger("swsim")
