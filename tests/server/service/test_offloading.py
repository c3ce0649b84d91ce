import asyncio
import math
import os
from contextlib import closing
from functools import partial

import pytest

from kalpha.errors import NotFound, Unavailable
from kalpha.service.offloading import Offloader
from kalpha.store import snapshots
from kalpha.store.database import Database, default_url

pytestmark = pytest.mark.slow


def test_large_jobs_run_in_one_other_process_whose_errors_and_death_are_told(tmp_path):
    with closing(Database(default_url(tmp_path))) as database, closing(Offloader(database)) as away:

        def run(job, large=True):
            return asyncio.run(away.run(job, large=large))

        other = run(os.getpid)
        assert run(os.getpid, large=False) == os.getpid() != other
        with pytest.raises(NotFound, match="no snapshot 7"):
            run(partial(snapshots.describe, database, 7))
        with pytest.raises(RuntimeError, match="ValueError"):
            run(partial(math.sqrt, -1))
        assert run(os.getpid) == other
        with pytest.raises(Unavailable, match="ended or hung"):
            run(partial(os._exit, 1))
