# Uniform steps and an entropy coder, on the antennas that matter most.
entropy:
  codec:
    _target_: fhtorch.EntropyCodec
  rivals: [analytic, blind, allocated]
