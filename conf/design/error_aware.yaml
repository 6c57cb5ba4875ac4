# The downlink's plain rounding, behind a precoder that knows its error.
error_aware:
  precoder:
    _target_: fhtorch.ErrorAwarePrecoder
