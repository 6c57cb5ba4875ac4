_target_: fhtorch.LocalPrecoder
scheme: partial
cluster_size: null
