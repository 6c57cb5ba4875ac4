_target_: fhtorch.PartialMMSEDetector
cluster_size: null  # APs for each user; null is by pilot where users share them, else 20
