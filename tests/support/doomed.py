"""`python doomed.py SIGNAL MOMENT N ARGUMENTS...` is the command line, and signals itself.

MOMENT `write` is halfway through writing save N. A number is that many seconds after safe point N,
wherever the run then is.
"""

import itertools
import os
import signal
import stat
import sys
import threading

from nestedsp.cli import main
from nestedsp.context import Context

if __name__ == "__main__":
    name, moment, due = sys.argv[1:4]
    del sys.argv[1:4]
    counter, fsync, safe_point = itertools.count(1), os.fsync, Context.safe_point

    def strike():
        os.kill(os.getpid(), signal.Signals[name])

    def torn_fsync(descriptor):
        if stat.S_ISREG(os.fstat(descriptor).st_mode) and next(counter) == int(due):
            os.ftruncate(descriptor, os.fstat(descriptor).st_size // 2)
            strike()
        fsync(descriptor)

    def counted_safe_point(context):
        if next(counter) == int(due):
            strike() if moment == "0" else threading.Timer(float(moment), strike).start()
        safe_point(context)

    if moment == "write":
        os.fsync = torn_fsync
    else:
        Context.safe_point = counted_safe_point
    main()
