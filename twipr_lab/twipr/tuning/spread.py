"""Runs a function for many items, on this machine's cores or on a cluster."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from joblib import delayed

from twipr.sweeps.cluster import Cluster
from twipr.sweeps.own_files import OwnFiles
from twipr.sweeps.processes import workers


def _on_cluster(function: Callable[[Any], Any], _root: str, item: Any) -> Any:
    """A cluster says where it has put the user's files, of which tuning needs none."""
    return function(item)


def spread(
    function: Callable[[Any], Any], items: Sequence[Any], jobs: int, cluster: Cluster | None
) -> Iterator[Any]:
    """The results, in the order of `items`."""
    if cluster is None:
        yield from workers(jobs, return_as="generator")(map(delayed(function), items))
    else:
        yield from cluster.map([(functools.partial(_on_cluster, function), OwnFiles(), items)])
