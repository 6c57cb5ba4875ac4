# @package channel
# AP sites from a file; docs/files.md explains each key.
num_aps: null
ap_placement:
  _target_: fhtorch.Sites
  path: null
  unit: null
  columns: null
  variable: null
  sheet: null
  header: null
  decimal: null
  encoding: null
