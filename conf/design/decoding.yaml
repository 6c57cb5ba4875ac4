# On a 5G link, APs that decode, cancel, and forward the transport blocks that they are asked for.
decoding:
  codec:
    _target_: fhtorch.DecodingAtAPs
  turns: 1
