# Fixed-length words that are unwrapped from the other APs' samples.
modulo:
  codec:
    _target_: fhtorch.ModuloCodec
