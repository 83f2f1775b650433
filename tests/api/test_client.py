"""Every entry point on the user's own Dask client."""

import pytest

import nestedsp
from nestedsp.events import BendersIteration
from tests.support.checkpoints import trees
from tests.support.clusters import Cluster
from tests.support.command_line import BREWERY


@pytest.mark.filterwarnings("ignore::nestedsp.NestedspWarning")
def test_runs_move_between_a_cluster_and_threads(tmp_path):
    path, slow = tmp_path / "run.h5", {"aggregate": "none", "cuts": "single"}
    local = nestedsp.evpi(BREWERY)
    nestedsp.sample(BREWERY, max_scenarios=20, iterations=1, checkpoint=tmp_path / "sample.h5")
    with Cluster(tmp_path, workers=1) as cluster:
        remote = nestedsp.evpi(BREWERY, client=cluster.client)
        resumed = nestedsp.resume(tmp_path / "sample.h5", iterations=3, client=cluster.client)

        def lose_the_worker(event):
            if isinstance(event, BendersIteration) and event.iteration == 3 and cluster.workers:
                cluster.kill_worker(*cluster.workers)

        options = {"client": cluster.client, "worker_timeout": 1, "on_event": lose_the_worker}
        with pytest.raises(nestedsp.ClusterError):
            nestedsp.solve(BREWERY, checkpoint=path, **options, **slow)
        assert cluster.client.status == "running"
    assert remote.wait_and_see == pytest.approx(local.wait_and_see, rel=2e-6)
    # The cluster is gone, so these come from local threads.
    assert remote.solution.node(0).dual == pytest.approx(local.solution.node(0).dual, abs=1e-2)
    assert trees(resumed) == trees(nestedsp.sample(BREWERY, max_scenarios=20, iterations=3))
    assert nestedsp.load_result(path).iterations >= 3
    assert nestedsp.resume(path).objective == pytest.approx(local.objective, rel=2e-6)
