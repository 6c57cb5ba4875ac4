# Each AP's eigenvectors, then entropy coding.
transform:
  codec:
    _target_: fhtorch.TransformCodec
