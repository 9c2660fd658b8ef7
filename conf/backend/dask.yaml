kind: dask
workers: null  # processes of one thread each; null for one a core, or one in a job queue
address: null  # of a running scheduler
jobqueue: null  # slurm or pbs
cluster: {}  # arguments of dask-jobqueue's SLURMCluster or PBSCluster
