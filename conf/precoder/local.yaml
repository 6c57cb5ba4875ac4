_target_: fhtorch.LocalPrecoder
scheme: mmse
cluster_size: null
