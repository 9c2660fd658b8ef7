# Dask workers as Slurm jobs. Copy this folder and fit it to your cluster:
#   socsweep run --config-dir experiments/cluster backend=slurm output=sweep.nc
defaults:
  - dask
  - _self_

jobqueue: slurm
workers: 4
cluster:  # arguments of dask_jobqueue.SLURMCluster, for one job
  cores: 2
  processes: ${.cores}  # one thread a process, and one process a core
  memory: 4GB
  walltime: "01:00:00"
  queue: null
  account: null
  log_directory: results/dask-logs
  scheduler_options:
    dashboard_address: "127.0.0.1:0"
