"""Build a graph store on SLURM workers that dask-jobqueue asks for.

    python pipelines/cluster_job.py 'edges/*.parquet' --store /shared/graph.zarr --jobs 8

The input and the store must be on a shared file system or on S3. If the job is cut short, run it
again. For PBS, SGE or LSF, put that cluster class in place of SLURMCluster. Queue, account and
modules come from dask-jobqueue's own configuration, ~/.config/dask/jobqueue.yaml.
"""

import argparse
import logging
import sys

from dask_jobqueue import SLURMCluster
from distributed import Client

import incspec_dask as incspec


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("edges", help="an edge list, or a quoted glob of its parts")
    parser.add_argument("--store", required=True)
    parser.add_argument("--rank", type=int, default=8)
    parser.add_argument("--tau", type=float, help="by default the mean degree")
    parser.add_argument("--every", help="replay by time, one step a period, such as 7d")
    parser.add_argument("--jobs", type=int, default=4, help="SLURM jobs, one worker each")
    parser.add_argument("--cores", type=int, default=8, help="for each job")
    parser.add_argument("--memory", default="16GB", help="for each job")
    parser.add_argument("--walltime", default="04:00:00")
    parser.add_argument("--interface", help="the cluster's private network, such as ib0")
    return parser.parse_args()


def build(arguments: argparse.Namespace) -> None:
    cluster = SLURMCluster(
        cores=arguments.cores,
        # The kernels release the GIL, and threads share one copy of the vectors.
        processes=1,
        memory=arguments.memory,
        walltime=arguments.walltime,
        interface=arguments.interface,
        # Reach the dashboard through an SSH tunnel: it has no password.
        scheduler_options={"dashboard_address": "127.0.0.1:0"},
        worker_extra_args=["--dashboard-address", "127.0.0.1:0"],
    )
    with cluster, Client(cluster) as client:
        cluster.scale(jobs=arguments.jobs)
        # Blocks are sized for the workers that are there at the start.
        client.wait_for_workers(arguments.jobs)
        print(f"{arguments.jobs} workers; dashboard at {client.dashboard_link}")
        with incspec.track_graph(
            arguments.edges,
            arguments.store,
            rank=arguments.rank,
            tau="auto" if arguments.tau is None else arguments.tau,
            every=arguments.every,
        ) as tracker:
            print(tracker.step)


if __name__ == "__main__":
    logging.basicConfig(format="%(asctime)s %(message)s")
    logging.getLogger("incspec").setLevel(logging.INFO)
    try:
        build(parse_arguments())
    except incspec.IncspecError as error:
        sys.exit(str(error))
