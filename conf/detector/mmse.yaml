_target_: fhtorch.MMSEDetector
