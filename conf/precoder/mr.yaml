_target_: fhtorch.LocalPrecoder
scheme: mr
cluster_size: null
