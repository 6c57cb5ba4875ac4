# Downlink precoding at the APs, which are sent only their users' symbols.
at_aps:
  codec:
    _target_: fhtorch.PrecodingAtAPs
