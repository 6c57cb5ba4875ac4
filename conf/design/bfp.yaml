# O-RAN's block floating point, with bits as its width; it sends a third of a bit more.
bfp:
  bits_as: width
  codec:
    _target_: fhtorch.BlockFloatingPoint
    centred: true  # false is the plain decoder
